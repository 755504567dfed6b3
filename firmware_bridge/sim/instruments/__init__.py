"""Simulators that parse the real instruments' bytes. Private."""
