"""The exact quasi-periodic wave that has given main points. The formulas are in `waves.py`."""

from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Inexact

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.loops import ladder
from jaxnft.dispatch import dispatcher
from jaxnft.dispatch.verb import verb
from jaxnft.dispatch.verdicts import refuse_if, reported, warn_above
from jaxnft.equations.base import Equation, Feature, check_equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.synthesis.quasiperiodic import waves
from jaxnft.types.grid import Grid, check_grid
from jaxnft.types.report import FiniteGapReport, WithReport
from jaxnft.types.spectra import masked

MOST_GENUS = 4
_RADII = (0, 64, 48, 24, 12)  # the most, for each genus: θ then has up to 390,625 terms
_TOLERANCE = 1e-10  # of the highest possible crest
_LOST = 1e-4


@verb
def finite_gap(
    main: ArrayInput,
    grid: Grid,
    phases: ArrayInput | None = None,
    z: ArrayInput = 0.0,
    *,
    focusing: bool = True,
    equation: Equation = SCALAR,
    full_output: bool = False,
) -> Inexact[Array, " n"] | WithReport:
    """The exact wave of genus g, up to 4, whose simple main points are these.

    It is quasi-periodic, with g angles that grow evenly in t and z. Where they are all 0, the wave
    has its highest possible crest. The samples are good to 1e-10 of that, or a warning gives their
    error, as for points so close that the wave is nearly one of solitons.

    Args:
        main: for the focusing NLSE, the g + 1 points above the real line. For the defocusing one,
            the 2g + 2 real ends of its gaps. For KdV, the 2g + 1 band edges in E = λ².
        grid: the sample times. The wave need not be periodic on it.
        phases: the g angles at t = 0 and z = 0, in radians. By default they are 0. They belong to
            the points after the first, or to the gaps after the lowest, or for KdV to all gaps.
        z: the distance.
        focusing: whether κ is +1, or −1.
        equation: `NLSE()` or `KdV()`.
        full_output: whether to return `(q, report)`. Beside `.accurate` and `.error`, the report
            has the angles' slopes in t and z, as `.wavenumbers` and `.rates`. For the NLSE,
            those of the plane wave that q has as a factor come first.

    >>> grid = nft.Grid(n=65, duration=10.0)
    >>> q = nft.finite_gap([0.2j, 0.8j], grid)  # dn(t | 0.64)
    >>> print(f"{q[32].real:.10f}, {abs(q).min():.2f}")
    1.0000000000, 0.60
    """
    check_grid(grid)
    check_equation(equation, Feature.PERIODIC)
    equation = equation.with_focusing(focusing)
    points = _checked_points(main, equation)
    genus = waves.genus_of(points.size, equation)
    angles = _checked_phases(phases, genus)
    z = checks.scalar("z", z)

    torus = waves.torus_of(points, equation)
    most = _RADII[genus]
    radius = dispatcher.sized(lambda needed: _radius(needed, most), torus.radius, traced=most)
    wave = waves.wave(torus, angles, z, grid, radius, equation)

    def describe(error: float) -> str:
        return (
            f"The wave has errors near {error:.1e} of its highest crest. Its points are so close "
            "that it is nearly one of solitons, which darboux builds; or t or z is huge."
        )

    is_left = wave.error <= _LOST
    refuse_if(~is_left, lambda: describe(float(wave.error)))
    digits = warn_above(wave.error, _TOLERANCE, describe)
    q = masked(is_left, wave.q)
    if not full_output:
        return q
    report: Any = reported(q, equation, True, digits)[1]
    return q, FiniteGapReport(report.accurate, report.error, wave.wavenumbers, wave.rates)


def _radius(needed: np.ndarray, most: int) -> int:
    return min(ladder(int(np.fmin(needed, most)) + 1), most)


def _checked_points(main: ArrayInput, equation: Equation) -> Array:
    points = checks.as_complex("main", main)
    points = points[None] if points.ndim == 0 else points
    if points.ndim > 1 or not points.size:
        raise ValueError(
            f"main must be a vector of points, got shape {points.shape}. Use jax.vmap."
        )
    if waves.has_complex_points(equation):
        checks.upper_half_plane("main", points)
    else:
        if points.size % 2 != equation.real:
            wanted = "2g + 1 band edges" if equation.real else "the 2g + 2 ends of its gaps"
            raise ValueError(f"For {equation!r}, main must hold {wanted}, got {points.size}.")
        checks.finite("main", points)
        checks.require("main", points, waves.is_real, f"be real for {equation!r}")
    if (genus := waves.genus_of(points.size, equation)) > MOST_GENUS:
        raise ValueError(
            f"These {points.size} points have the genus {genus}, above the limit of {MOST_GENUS}. "
            "For a periodic wave of KdV, periodic_inverse has no such limit."
        )
    demand = "be distinct: leave out a double point, which adds nothing to the wave"
    checks.require("main", points, checks.first_occurrences, demand)
    return points


def _checked_phases(phases: ArrayInput | None, genus: int) -> Array:
    angles = checks.as_real("phases", np.zeros(genus) if phases is None else phases)
    angles = angles[None] if angles.ndim == 0 else angles
    if angles.shape != (genus,):
        raise ValueError(
            f"These points have the genus {genus}, so phases must have the shape ({genus},), "
            f"got {angles.shape}."
        )
    checks.finite("phases", angles)
    return angles
