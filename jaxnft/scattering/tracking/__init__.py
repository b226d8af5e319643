"""Eigenvalues followed through a stack of fields."""
