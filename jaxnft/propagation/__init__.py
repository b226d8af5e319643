"""Along a fiber: the pulse, its spectrum, and the noise that it gathers."""
