"""Runs a transmitter, a channel and a receiver together, and counts the errors."""
