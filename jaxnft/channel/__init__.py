"""Fibers: physical units, propagation and noise along a link."""
