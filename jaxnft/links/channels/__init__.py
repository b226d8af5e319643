"""Fibers with their filters and lasers."""
