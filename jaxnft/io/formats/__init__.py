"""Parsers: each turns a file into named arrays, or into a table of numbers."""
