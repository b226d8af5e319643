"""Whether a search has found every eigenvalue, by two witnesses that share nothing with it.

The winding of a along the real line counts the zeros above it. And the pulse's energy must be that
of its solitons and its radiation, by the first trace formula:

    ∫ |q|² dt = 4 Σ Im λ_k − (1/π) ∫ ln|a(ξ)|² dξ.

All in sample units, for NumPy's arrays or JAX's.
"""

import numpy as np

from jaxnft.base.xla.arrays import EitherArray, constant, namespace
from jaxnft.scattering.search.survey import Survey
from jaxnft.types.spectra import Evidence
from jaxnft.types.status import Status, first_status

# Of the energy: what the eigenvalues and the radiation may leave unexplained.
ENERGY_TOLERANCE = 1e-4
COLLOCATION_ENERGY_TOLERANCE = 1e-2  # its eigenvalues have an error floor set by the window
_TIE = 1e-6  # imaginary parts this close, relatively, are sorted as equal


def usual_order(x: EitherArray, status: EitherArray) -> EitherArray:
    """By falling Im λ, then rising Re λ; failures follow, and padding comes last."""
    xp = namespace(x)
    x = constant(x)
    height = xp.where(status == Status.OK, x.imag, -1.0 - (status == Status.EMPTY))
    # Rounding must not decide between equal heights, so those that tie form one tier.
    falling = -xp.sort(-height)
    new_tier = xp.diff(falling, prepend=falling[:1]) < -_TIE * xp.abs(falling)
    tier = ((falling[None] >= height[:, None]) & new_tier[None]).sum(1)
    return xp.lexsort((x.real, tier))


def evidence_for(
    x: EitherArray,
    status: EitherArray,
    seen: Survey,
    pulse_status: EitherArray | np.int32,
    dt: float,
    tolerance: float,
) -> Evidence:
    """For the roots x that were found, each with its status."""
    xp = namespace(x)
    valid = status == Status.OK
    double = status == Status.DOUBLE_EIGENVALUE
    blurred = status == Status.ILL_CONDITIONED
    is_raised = seen.height > 0  # above the real line the energy does not balance

    of_solitons = 4 * xp.where(valid | double, constant(x.imag), 0).sum()
    unexplained = seen.energy - of_solitons - seen.radiation
    balanced = xp.abs(unexplained) <= tolerance * seen.energy + seen.unseen + 1e-12
    counted = (valid | double | blurred) & (x.imag > seen.height)
    complete = seen.certain & (balanced | is_raised | blurred.any()) & (counted.sum() == seen.zeros)
    verdict = first_status(
        (seen.zeros > valid.size, Status.TOO_MANY_EIGENVALUES),
        (double.any(), Status.DOUBLE_EIGENVALUE),
        (~complete, Status.INCOMPLETE),
        (is_raised | blurred.any(), Status.ILL_CONDITIONED),
        (xp.isfinite(seen.real_zero), Status.REAL_ZERO),
    )
    is_usable = pulse_status == Status.OK
    return Evidence(
        count=seen.zeros,
        energy=seen.energy / dt,
        energy_error=xp.where(is_raised, xp.nan, unexplained) / dt,
        real_zero=seen.real_zero / dt,
        status=xp.where(is_usable, verdict, pulse_status),
        unknown_below=xp.where(is_usable, seen.height / dt, xp.inf),
        undecided=seen.undecided,
    )
