"""Monte Carlo: sums over random trials, on all cores and with checkpoints."""
