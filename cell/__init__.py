"""What to measure and what it means. `cell.extract` is public; all else here is private."""
