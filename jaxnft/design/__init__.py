"""Searches for spectra that withstand noise, and the receivers that test them."""
