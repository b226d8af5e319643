"""Every eigenvalue without guesses, with the evidence that none was missed."""
