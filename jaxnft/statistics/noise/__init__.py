"""The linear map from noise to the spectrum of any pulse, and what follows from it."""
