"""Searches for robust phases and constellations."""
