"""Readers of other tools' files, and exporters. Private."""
