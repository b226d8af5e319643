"""Every eigenvalue without guesses."""
