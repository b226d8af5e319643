"""A trained system outside the simulator: bits to an AWG's samples, and a capture to bits."""
