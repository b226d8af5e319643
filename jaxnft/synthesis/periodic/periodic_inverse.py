"""The inverse of KdV's periodic transform, and the filter that closes some of its gaps."""

import functools

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.arrays import EitherArray, namespace
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.dispatcher import Job, evaluate
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import is_finite, refuse_if, reported, warn_above, warn_if
from jaxnft.equations.kdv import KdV
from jaxnft.scattering.continuous.points import largest_size
from jaxnft.scattering.periodic import band_plan
from jaxnft.scattering.sampling_verdicts import band_verdict
from jaxnft.synthesis.periodic import newton
from jaxnft.synthesis.periodic.gaps import Resolution
from jaxnft.types.bands import BandSpectrum
from jaxnft.types.grid import Grid, check_grid
from jaxnft.types.periodic import PeriodicSpectrum
from jaxnft.types.report import WithReport
from jaxnft.types.spectra import masked

MOST_MODES = 1024  # the time grows as their square, and then as their cube
# Estimated errors, relative to the wave: worth a warning, and refused.
_WARNING, _LIMIT = 1e-6, 1e-2
_ALIKE = "solitons too alike to be told apart: if it repeats, transform one period of it"
_FIELDS = "mean", "base_point", "base_auxiliary", "norming_constants"


@verb
def periodic_inverse(
    spectrum: BandSpectrum,
    grid: Grid,
    *,
    keep: ArrayInput | None = None,
    full_output: bool = False,
) -> Float[Array, "... n"] | WithReport:
    """The periodic wave of KdV that has this spectrum, or only some of its gaps.

    The wave has as many Fourier modes as the spectrum has gaps, up to 1,024. It is built from
    `.mean`, `.base_point`, `.base_auxiliary` and `.norming_constants`, through which derivatives
    pass, and checked against the `.band_edges`. Leading axes are a batch, where a bad spectrum
    gives NaN.

    Args:
        spectrum: the result of `periodic_spectrum` with `equation=KdV()`.
        grid: the samples to return. Its duration must be the period, and it may start anywhere.
        keep: true for each mode that stays, such as `spectrum.solitons`. Those keep the widths of
            their gaps and their phases at the base point. The others close, and the mean stays.
        full_output: whether to return `(q, report)`, with `report.accurate` and `report.error`.

    >>> grid = nft.Grid(n=32, duration=6.0)
    >>> q = 3 * jnp.cos(2 * jnp.pi * grid.t / 6)
    >>> p = nft.periodic_spectrum(q, grid, equation=nft.KdV())
    >>> bool(jnp.allclose(nft.periodic_inverse(p, grid), q, atol=1e-10))
    True
    """
    checks.require_x64()
    check_grid(grid)
    spectrum = _checked(spectrum, grid)
    kept = None if keep is None else _checked_keep(keep, spectrum)
    modes = spectrum.base_auxiliary.shape[-1]
    spread = dispatcher.sized(largest_size, evaluate(_bounds, spectrum), traced=None)
    resolution = Resolution(*band_plan.sizes_for_modes(modes, spread))
    kernel = functools.partial(newton.inverted, grid=grid, resolution=resolution)
    job = Job(kernel, work=modes * resolution.cells, factors_matrices=True)
    found = dispatcher.run(job, spectrum.mean.shape, spectrum, kept)

    def unsettled(error: float) -> str:
        return (
            f"The search for the wave did not settle (relative errors near {error:.1e}). Its "
            "solitons may be too alike, or the spectrum may have too few modes."
        )

    def blurred(error: float) -> str:
        return f"Rounding blurs the wave by about {error:.1e} of its size. It has {_ALIKE}."

    def misfit(error: float) -> str:
        return (
            f"The wave misses the spectrum's band edges by {error:.1e} of its size. Transform with "
            f"more modes than {modes}. Edges cannot be edited: to close gaps, give keep."
        )

    refuse_if(found.unsettled > _LIMIT, lambda: unsettled(float(found.unsettled)))
    q = masked((found.unsettled <= _LIMIT)[..., None], found.q)
    verdicts = [
        warn_above(found.unsettled, _WARNING, unsettled),
        warn_above(found.rounding, _WARNING, blurred),
        warn_above(found.misfit, _WARNING, misfit),
        warn_if(~evaluate(is_finite, q, KdV()), lambda: "Some waves are NaN: see their spectra."),
    ]
    if keep is not None:  # closing a gap makes harmonics
        verdicts.append(band_verdict(q, KdV()))
    return reported(q, KdV(), full_output, *verdicts)


def _bounds(spectrum: BandSpectrum) -> EitherArray:
    """By the trace formula, q lies within the sum of its gaps from −E_1."""
    return 2 * spectrum._gaps().sum(-1) * spectrum.period**2


def _checked(spectrum: BandSpectrum, grid: Grid) -> BandSpectrum:
    """With only the arrays that the inverse reads."""
    if isinstance(spectrum, PeriodicSpectrum):
        raise ValueError(
            "periodic_inverse is for KdV: the NLSE's periodic spectrum lacks the phases that fix "
            "its wave. For a wave with given main points and phases, use finite_gap."
        )
    if not isinstance(spectrum, BandSpectrum):
        raise TypeError(
            f"spectrum must come from periodic_spectrum, got {type(spectrum).__name__}."
        )
    if any(getattr(spectrum, name) is None for name in _FIELDS):
        raise ValueError(
            "This spectrum cannot be inverted: it has band edges and auxiliary points, but not the "
            "norming constants that fix the wave's phases. Files before format version 9 lack "
            "them. Transform the record again."
        )
    names = (*_FIELDS, "band_edges", "period")
    arrays = {name: checks.as_real(name, getattr(spectrum, name)) for name in names}
    points = arrays["base_auxiliary"]
    *batch, modes = points.shape
    checks.count("The number of modes", modes, most=MOST_MODES)
    lengths = {
        "base_auxiliary": [modes],
        "norming_constants": [modes],
        "band_edges": [2 * modes + 1],
    }
    for name, values in arrays.items():
        if values.shape != (shape := (*batch, *lengths.get(name, []))):
            raise ValueError(
                f"The spectrum's {name} must have the shape {shape}, got {values.shape}."
            )
        if not batch:
            checks.finite(name, values)
    if not batch:
        demand = f"rise (two equal ones mean {_ALIKE})"
        checks.require("base_auxiliary", points, lambda x: np.diff(x, prepend=-np.inf) > 0, demand)
    demand = f"be the grid's duration, {grid.duration:g}"
    checks.require("period", arrays["period"], lambda x: abs(x / grid.duration - 1) < 1e-9, demand)
    return BandSpectrum(auxiliary=None, status=None, **arrays)  # type: ignore[arg-type]


def _checked_keep(keep: ArrayInput, spectrum: BandSpectrum) -> EitherArray:
    flags = keep if isinstance(keep, jax.Array) else np.asarray(keep)
    shape = spectrum.base_auxiliary.shape
    if flags.dtype != bool or flags.shape not in (shape, shape[-1:]):
        raise ValueError(
            f"keep must hold True or False for each mode, in the shape {shape}, got {flags.dtype} "
            f"{flags.shape}. For the first three, give arange({shape[-1]}) < 3."
        )
    return namespace(flags).broadcast_to(flags, shape)
