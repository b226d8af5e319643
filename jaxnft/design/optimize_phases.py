"""The search for the b phases that make a multi-soliton's eigenvalues most robust to noise."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jaxtyping import Complex, Float

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.closures import Closure
from jaxnft.base.xla.loops import map_batch
from jaxnft.base.xla.operands import program
from jaxnft.design.descent import annealed_adam, descend
from jaxnft.dispatch.devices import off_mesh
from jaxnft.equations.base import Equation, Feature, check_solitons_exist
from jaxnft.equations.nlse import SCALAR
from jaxnft.propagation.doses import Doses, channel_covariance, doses_of, length_of
from jaxnft.statistics.noise.variances import variances
from jaxnft.statistics.solitons.guard import warn_of_defect
from jaxnft.statistics.solitons.linearization import cartesian, eigenvalue_variances
from jaxnft.synthesis.darboux.guard import loss_verdict
from jaxnft.types.grid import Grid, check_grid, on_ladder
from jaxnft.types.link import Link, check_link, check_unperturbed, distance
from jaxnft.types.noise import Noise, WhiteNoise
from jaxnft.types.spectra import Printable, static

Objective = Literal["sum", "worst"] | Callable[[Array], Array]

_MOST_ITERATES = 2**24  # all of them are kept


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class PhaseDesign(Printable):
    """The best amplitudes found.

    Attributes:
        b: the amplitudes, shape (K,) or (2, K). The first is real, and in the first polarization.
        loss: the objective at `b`; by default Σ Var λ_k per unit N0.
        variances: Var λ_k at `b`, per unit N0, or for the link's own noise.
        history: the loss of the winning start at every step.
        path: its phases at every step.
        start_losses: the least loss that each start reached.
        grid: the user's, or else one that holds the pulse whatever its phases.
        equation: the one that they were computed for.
    """

    eigenvalues: Complex[np.ndarray, " K"]
    b: Complex[np.ndarray, "*P K"]
    loss: float
    variances: Float[np.ndarray, " K"]
    history: Float[np.ndarray, " steps"]
    path: Float[np.ndarray, "steps *P K"]
    start_losses: Float[np.ndarray, " starts"]
    grid: Grid = static()
    equation: Equation = static(SCALAR)

    @property
    def phases(self) -> Float[np.ndarray, "*P K"]:
        """arg b, between −π and π."""
        return np.angle(self.b)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Loss:
    """The objective, and each Var λ_k, as functions of the phases."""

    eigenvalues: Array
    magnitudes: Array
    grid: Grid
    channel: Noise | Doses
    weights: Any
    own_objective: Closure | None
    worst: bool = static()
    equation: Equation = static()

    def __call__(self, phases: Array) -> tuple[Array, Array]:
        lam = self.eigenvalues
        equation = self.equation
        b = _amplitudes(phases, self.magnitudes, equation)
        if self.own_objective is None and not isinstance(self.channel, Doses):
            spread = eigenvalue_variances(lam, b, self.grid)  # far cheaper than the covariance
        else:
            polar, _ = channel_covariance(lam, b, self.grid, self.channel, equation)
            gain = equation.spread(jnp.exp(equation.rate(lam) * length_of(self.channel)))
            covariance = cartesian(polar, b * gain, equation)
            spread = variances(covariance, equation=equation)[0]
        if self.own_objective is not None:
            return self.own_objective(covariance), spread
        return (jnp.max if self.worst else jnp.sum)(self.weights * spread), spread


def _amplitudes(phases: Array, magnitudes: Array, equation: Equation) -> Array:
    """A common rotation changes no variance, so the first soliton stays as it is."""
    angles = phases.reshape(equation.amplitude_angles, magnitudes.size - 1)
    unit = equation.unit_amplitudes(jnp.pad(angles, ((0, 0), (1, 0))))
    return equation.without_axis(magnitudes[None] * unit)


_amplitudes_along = jax.jit(jax.vmap(_amplitudes, (0, None, None)))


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
    chosen = grid
    if grid is None:
        grid = Grid.for_solitons(lam, sizes, z=distance(channel))
    check_grid(grid)
    working = on_ladder(grid) if chosen is None else grid  # the same samples, and more of the tails
    doses = doses_of(channel, lam)
    own = None
    if callable(objective):
        rows = 2 * lam.size * (1 + equation.polarizations)
        own = Closure.of(objective, jax.ShapeDtypeStruct((rows, rows), float))
    loss = _Loss(lam, sizes, working, doses, weights, own, objective == "worst", equation)

    shape = starts, equation.amplitude_angles * (lam.size - 1)
    first = jax.random.uniform(key, shape, minval=-np.pi, maxval=np.pi)
    optimizer = annealed_adam(0.4, steps) if optimizer is None else optimizer
    path, losses, spreads = descend(loss, optimizer, first, steps, "Phase search", progress)
    if not np.isfinite(losses).any():
        raise ValueError("The objective was NaN or infinite at every start.")
    ranked = np.where(np.isfinite(losses), losses, np.inf)
    step, winner = np.unravel_index(ranked.argmin(), ranked.shape)
    visited = np.asarray(_amplitudes_along(path[:, winner], sizes, equation))
    # A phase that is followed along the path may leave (−π, π].
    b = visited[step]
    phases = np.unwrap(np.angle(visited), axis=0)
    loss_verdict(lam[None], b[None], grid)
    if chosen is not None:  # the user's grid may not hold the pulse
        _, defect = channel_covariance(lam, b, grid, doses, equation)
        warn_of_defect(defect)
    return PhaseDesign(
        eigenvalues=lam,
        b=b,
        loss=losses[step, winner],
        variances=spreads[step, winner],
        history=losses[:, winner],
        path=phases,
        start_losses=ranked.min(0),
        grid=grid,
        equation=equation,
    )


def total_variance_map(design: PhaseDesign, varied: list[int], phases: np.ndarray) -> np.ndarray:
    """Σ Var λ_k per unit N0, with an axis for each `varied` phase. The others keep their values."""
    mesh = np.stack(np.meshgrid(*phases, indexing="ij"), axis=-1)
    b = np.tile(design.b, mesh.shape[:-1] + (1,) * design.b.ndim)
    equation = design.equation
    own = np.atleast_2d(design.phases)[0, varied]
    b[..., varied] *= equation.spread(np.exp(1j * (mesh - own)))
    return np.asarray(_total_variances(design.eigenvalues, b, on_ladder(design.grid), equation))


@program
def _total_variances(lam: Array, b: Array, grid: Grid, equation: Equation) -> Array:
    batch = equation.batch_shape(b)
    return map_batch(lambda b: eigenvalue_variances(lam, b, grid).sum(), batch, 4, b)
