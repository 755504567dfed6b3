"""The command line, the live screen and the report. Private."""
