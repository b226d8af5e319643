"""A periodic wave of KdV from its spectrum."""
