"""From received samples to the likelihood of each symbol."""
