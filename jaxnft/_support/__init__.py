"""Input checks, and helpers for files and terminals."""
