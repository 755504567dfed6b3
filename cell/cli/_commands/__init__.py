"""One file per command, or per few that belong together. Heavy imports stay in the bodies."""
