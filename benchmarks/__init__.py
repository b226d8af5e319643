"""Speed and accuracy against FNFT. Run `python -m benchmarks --help`."""
