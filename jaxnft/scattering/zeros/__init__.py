"""Zeros of a(λ) from starting points, and their derivatives."""
