"""The least-squares fit of a multi-soliton."""

import numpy as np

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.arrays import namespace
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import Verdict, status_verdict
from jaxnft.equations.base import Equation, Feature, check_solitons_exist
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.discrete.judgment import marked_discrete
from jaxnft.statistics.solitons.least_squares import fit_batch
from jaxnft.synthesis.darboux.guard import loss_verdict
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.spectra import DiscreteSpectrum


@verb
def fit_solitons(
    q: ArrayInput,
    grid: Grid,
    eigenvalues: ArrayInput,
    b: ArrayInput,
    *,
    equation: Equation = SCALAR,
) -> DiscreteSpectrum:
    """The multi-soliton nearest to `q` in least squares, from the start (`eigenvalues`, `b`).

    Under white noise this is the maximum-likelihood estimate, and it attains `cramer_rao_bound`.
    All three arrays may have leading batch axes.

    Args:
        q: samples, shape (..., n).
        grid: the sample times.
        eigenvalues: where to start, shape (..., K).
        b: the same for the amplitudes.
        equation: `NLSE()`, the only one that has this.

    >>> grid = nft.Grid(n=128, duration=30.0)
    >>> s = nft.fit_solitons(1 / jnp.cosh(grid.t), grid, [0.45j], [-0.8])
    >>> print(s.eigenvalues.imag.round(6), s.b.real.round(6))
    [0.5] [-1.]
    """
    check_solitons_exist(equation, Feature.FIT)
    q = as_pulse(q, grid, batched=True)
    lam, amplitudes = checks.solitons(eigenvalues, b, batched=True)
    checks.count("The number of eigenvalues", lam.shape[-1])
    spectrum = fit_batch(q, grid, lam, amplitudes)
    starts = checks.broadcast(lam, amplitudes)
    lam_rows, b_rows = (x.reshape(-1, lam.shape[-1]) for x in starts)
    loss = loss_verdict(lam_rows, b_rows, grid).passed
    if np.ndim(loss):  # and not one for all
        loss = namespace(loss).reshape(loss, starts[0].shape[:-1])
    return marked_discrete(spectrum, Verdict(loss), status_verdict(spectrum.status))
