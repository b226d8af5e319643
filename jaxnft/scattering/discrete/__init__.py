"""The zeros of a(λ) and their amplitudes, from guesses; and their errors."""
