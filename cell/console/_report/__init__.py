"""The HTML report, and the figures that it shares with `cell extract --plot`. Private."""
