"""The figures of García-Gómez and Aref, recomputed.

"Statistics of the Nonlinear Discrete Spectrum of a Noisy Pulse", arXiv:1901.11419. The files in
`data/` hold the points of their Figures 2 to 4.
"""
