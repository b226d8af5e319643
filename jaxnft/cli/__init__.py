"""The jaxnft command."""
