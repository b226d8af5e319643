"""Finite-gap waves: the exact solutions that have a few given main points."""
