"""Whole links in engineering units: presets and TOML files, and their study over launch power."""
