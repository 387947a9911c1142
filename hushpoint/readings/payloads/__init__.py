"""Readings from a message."""
