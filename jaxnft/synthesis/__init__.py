"""From a spectrum to a pulse."""
