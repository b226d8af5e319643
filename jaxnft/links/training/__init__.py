"""Constellations and carriers, trained through a simulated link."""
