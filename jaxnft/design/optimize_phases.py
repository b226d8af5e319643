"""The search for the b phases that make a multi-soliton's eigenvalues most robust to noise.

García-Gómez and Aref (arXiv:1901.11419) show in their Fig. 3 that the variances (54) change many
times over with these phases. This descends their gradient: `phase_loss.py` is the function, and
`descent.py` the loop. There are local minima, so it starts from many random phases.
"""

from collections.abc import Callable
from typing import Literal

import jax
import numpy as np
import optax
from jax import Array

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.closures import Closure
from jaxnft.design.descent import annealed_adam, descend
from jaxnft.design.phase_design import PhaseDesign
from jaxnft.design.phase_loss import PhaseLoss, amplitudes_along
from jaxnft.dispatch.devices import off_mesh
from jaxnft.equations.base import Equation, Feature, check_solitons_exist
from jaxnft.equations.nlse import SCALAR
from jaxnft.propagation.doses import channel_covariance, doses_of
from jaxnft.statistics.solitons.guard import warn_of_defect
from jaxnft.synthesis.darboux.guard import loss_verdict
from jaxnft.types.grid import Grid, check_grid, on_ladder
from jaxnft.types.link import Link, check_link, check_unperturbed, distance
from jaxnft.types.noise import WhiteNoise

Objective = Literal["sum", "worst"] | Callable[[Array], Array]

_MOST_ITERATES = 2**24  # all of them are kept

_RATE = 0.4  # radians in the first steps


def _checked_weights(weights: ArrayInput | None, objective: Objective, count: int) -> np.ndarray:
    if not callable(objective) and objective not in ("sum", "worst"):
        raise ValueError(f'objective must be "sum", "worst" or a function, got {objective!r}.')
    if weights is None:
        return np.ones(count)
    values = checks.as_real("weights", weights)
    checks.nonnegative("weights", values)
    if callable(objective):
        raise ValueError('weights go with objective "sum" or "worst", not with a function.')
    if values.shape != (count,):
        raise ValueError(f"weights must have shape ({count},), got {values.shape}.")
    return np.asarray(values)


def _traced(objective: Objective, count: int, equation: Equation) -> Closure | None:
    """The user's own function of the covariance, if there is one, as an argument of a program."""
    if not callable(objective):
        return None
    rows = 2 * count * (1 + equation.polarizations)
    return Closure.of(objective, jax.ShapeDtypeStruct((rows, rows), float))


@off_mesh
def optimize_phases(
    key: Array,
    eigenvalues: ArrayInput,
    magnitudes: ArrayInput,
    *,
    objective: Objective = "sum",
    weights: ArrayInput | None = None,
    link: Link | None = None,
    grid: Grid | None = None,
    optimizer: optax.GradientTransformation | None = None,
    starts: int = 16,
    steps: int = 100,
    progress: bool | None = None,
    equation: Equation = SCALAR,
) -> PhaseDesign:
    """Find the phases of b, for the given |b|, that minimize the eigenvalues' variance.

    Args:
        key: a JAX random key.
        eigenvalues: distinct λ_k above the real line, shape (K,).
        magnitudes: the size of each b_k, shape (K,).
        objective: "sum" or "worst" (the largest) of weights[k] · Var λ_k, or a function from the
            covariance to a number.
        weights: one for each eigenvalue. By default 1.
        link: the channel. Without one, white noise of unit density is added once.
        grid: by default, `Grid.for_solitons` chooses one.
        optimizer: any from optax. By default Adam, with a falling rate.
        starts: how many random starts to follow, since there are local minima.
        steps: the optimizer's, for each start.
        progress: whether to show a bar. By default, long runs on a terminal do.
        equation: with `Manakov()`, `magnitudes` (K,) are the ‖b_k‖, and the search turns the
            polarizations too.

    >>> d = nft.optimize_phases(jax.random.key(0), [0.6j, 0.3j], [1 / 3, 1 / 3], starts=2)
    >>> print(f"{abs(d.phases[1]):.3f} {d.loss:.4f}")
    3.142 0.3467
    """
    # Convert and check.
    lam, sizes = checks.design_request(eigenvalues, magnitudes)
    key = checks.random_key(key)
    weights = _checked_weights(weights, objective, lam.size)
    starts = checks.count("starts", starts)
    steps = checks.count("steps", steps)
    checks.count("starts times steps", starts * steps, most=_MOST_ITERATES)
    check_link(link)
    check_unperturbed(link, "optimize_phases")
    check_solitons_exist(equation, Feature.FIBER)
    channel = WhiteNoise(1.0) if link is None else link
    has_own_grid = grid is not None
    if grid is None:
        grid = Grid.for_solitons(lam, sizes, z=distance(channel))
    check_grid(grid)

    # The function to minimize.
    doses = doses_of(channel, lam)
    loss = PhaseLoss(
        eigenvalues=lam,
        magnitudes=sizes,
        grid=grid if has_own_grid else on_ladder(grid),  # the same samples, and more of the tails
        channel=doses,
        weights=weights,
        own_objective=_traced(objective, lam.size, equation),
        worst=objective == "worst",
        equation=equation,
    )

    # Descend from every start.
    free_angles = equation.amplitude_angles * (lam.size - 1)
    first = jax.random.uniform(key, (starts, free_angles), minval=-np.pi, maxval=np.pi)
    optimizer = annealed_adam(_RATE, steps) if optimizer is None else optimizer
    descent = descend(loss, optimizer, first, steps, "Phase search", progress)
    if not np.isfinite(descent.losses).any():
        raise ValueError("The objective was NaN or infinite at every start.")

    # The best point of all counts, which need not be the last of its start.
    ranked = np.where(np.isfinite(descent.losses), descent.losses, np.inf)
    step, winner = np.unravel_index(ranked.argmin(), ranked.shape)
    visited = np.asarray(amplitudes_along(descent.parameters[:, winner], sizes, equation))
    b = visited[step]
    loss_verdict(lam[None], b[None], grid)
    if has_own_grid:  # which may not hold the pulse
        _, defect = channel_covariance(lam, b, grid, doses, equation)
        warn_of_defect(defect)
    return PhaseDesign(
        eigenvalues=lam,
        b=b,
        loss=descent.losses[step, winner],
        variances=descent.reports[step, winner],
        history=descent.losses[:, winner],
        path=np.unwrap(np.angle(visited), axis=0),  # a phase may leave (−π, π] on its way
        start_losses=ranked.min(0),
        grid=grid,
        equation=equation,
    )
