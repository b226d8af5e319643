"""Fourier collocation."""
