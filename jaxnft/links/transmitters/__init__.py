"""From digits to pulses: soliton constellations, and bursts of carriers."""
