"""Procedures that drive instrument roles. Private."""
