"""The bench behind the simulated instruments. Private."""
