"""How noise moves a spectrum."""
