"""Whole transmission systems: their parts, their simulation and training, modems and set-ups."""
