"""Transfer matrices of a pulse, at complex λ and along the real line."""
