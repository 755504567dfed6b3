"""Byte transports, and the link that frames them. Private."""
