"""Station and recipe files. Private."""
