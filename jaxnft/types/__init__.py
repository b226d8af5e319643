"""What users pass and get back: grids, pulses and spectra."""
