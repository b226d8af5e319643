"""A transmission system: constellations, receivers and error rates."""
