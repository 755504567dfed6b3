"""Temperature and field supervision, PID and interlocks. Private."""
