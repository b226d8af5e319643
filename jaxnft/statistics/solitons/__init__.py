"""The statistics of a multi-soliton, from its Darboux transform alone."""
