"""The equations: each owns what sets it apart, and the transforms are written once for all."""
