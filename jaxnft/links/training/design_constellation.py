"""The search for a constellation with few symbol errors."""

import dataclasses
from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.design.descent import annealed_adam, descend
from jaxnft.dispatch.devices import off_mesh
from jaxnft.equations.base import Equation, Feature, check_solitons_exist
from jaxnft.equations.nlse import SCALAR
from jaxnft.links.parts import Channel, Receiver
from jaxnft.links.receivers.first_order import expected
from jaxnft.links.receivers.solitons import (
    DEFAULT_RECEIVER,
    FirstOrderReceiver,
    log_pairwise_errors,
    receiver_model,
)
from jaxnft.links.simulation.layout import checked_receiver, length_of
from jaxnft.links.simulation.lone import goes_alone
from jaxnft.links.training.limits import Bounds, Penalty, checked_limits, fall_back
from jaxnft.links.training.moves import checked_vary, moved, reach_of
from jaxnft.links.training.training import Goal, train
from jaxnft.links.transmitters.constellation import Constellation
from jaxnft.links.transmitters.footprint import Footprint
from jaxnft.links.transmitters.labels import assign_bits
from jaxnft.links.transmitters.product import ProductConstellation
from jaxnft.links.transmitters.soliton_symbols import SolitonSymbols, check_order, typical_spectra
from jaxnft.propagation.doses import Doses, doses_of
from jaxnft.types.grid import Grid, on_ladder
from jaxnft.types.link import Medium, distance
from jaxnft.types.noise import Noise

_BEAT_PER_PANEL = 6.0  # a coarse quadrature along a link, good enough to steer by
_MOST_SYMBOLS = 2**128  # a product lists none of them, so this only catches slips
# Shares of the change that are tried in turn, until a design keeps its limits.
_RETREATS = (0.99, 0.98, 0.95, 0.9, 0.8, 0.7, 0.5, 0.5, 0.0, 0.0)


def psk_orders(symbols: int, count: int, equation: Equation = SCALAR) -> np.ndarray:
    """The bits shared out over the eigenvalues and polarizations as evenly as they go."""
    bits = check_order("The number of symbols", symbols, 2, _MOST_SYMBOLS).bit_length() - 1
    each = count * equation.polarizations
    orders = np.array([2 ** (bits // each + (k < bits % each)) for k in range(each)])
    return orders.reshape(count, *equation.shape).T


def checked_goal(
    start: SolitonSymbols,
    z: float,
    vary: Collection[str] | None,
    given: Footprint,
    slot: float | None,
) -> Goal:
    vary = checked_vary(vary, z)
    own = start.footprint(z=z)
    if slot is not None:
        own = own._replace(duration=max(own.duration, checks.scalar("slot", slot, checks.positive)))
    limits = checked_limits(given, own, "eigenvalues" not in vary)
    lam, b = (x[0] for x in typical_spectra(start))
    sizes = np.linalg.norm(np.atleast_2d(b), axis=0)
    grid = _grid_for(lam * min(1, limits.energy / (4 * lam.imag.sum())), sizes, z, limits, vary)
    return Goal(start, limits, vary, grid)


def _symbols(start: Constellation, change: Any, energy: float) -> tuple[Array, Array]:
    symbols = moved(start, change, energy)
    return symbols.eigenvalues, symbols.b


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _UnionBound:
    """The loss, and the logarithm of the bound, for the change `base + reach * parameters`."""

    start: Constellation
    base: np.ndarray
    reach: np.ndarray
    energy: float
    channel: Noise | Doses
    receiver: FirstOrderReceiver
    penalty: Penalty

    def __call__(self, parameters: Array) -> tuple[Array, Array]:
        lam, b = _symbols(self.start, self.base + self.reach * parameters, self.energy)
        model, _ = expected(lam, b, self.penalty.grid, self.channel, by_fit=self.receiver.by_fit)
        log_count = np.log(len(b))
        log_rate = jax.nn.logsumexp(log_pairwise_errors(model, self.receiver)) - log_count
        # The second logarithm keeps the balance with the penalty the same at every noise level.
        return self.penalty(lam, b) - jnp.log(log_count - log_rate), log_rate


def _pull_back(
    start: Constellation, change: np.ndarray, bounds: Bounds
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Shrink all but the phase changes of symbols that stick out; say which, and if it worked."""
    pulled = np.zeros(change.shape[1], bool)
    for retreat in _RETREATS:
        outside = bounds.outside(*jax.device_get(_symbols(start, change, bounds.limits.energy)))
        if not outside.any():
            return change, pulled, True
        pulled |= outside
        change = np.concatenate([change[:1], change[1:] * np.where(outside, retreat, 1)[:, None]])
    return change, pulled, False


@off_mesh
def design_constellation(
    key: Array,
    eigenvalues: ArrayInput,
    magnitudes: ArrayInput,
    symbols: int,
    channel: Channel | Medium,
    *,
    receiver: Receiver = DEFAULT_RECEIVER,
    slot: float | None = None,
    vary: Collection[str] | None = None,
    max_energy: float | None = None,
    max_duration: float | None = None,
    max_bandwidth: float | None = None,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 240,
    progress: bool | None = None,
    equation: Equation = SCALAR,
) -> Constellation | ProductConstellation:
    """Search for `symbols` multi-solitons that the receiver rarely confuses, and label them.

    The search starts near phase-shift keying on the given eigenvalues and magnitudes. With a
    `slot` it follows the gradient of `TrainingLoss` through simulated trains. For scalar symbols
    sent alone to a first-order receiver, it lowers a union bound on the symbol error rate instead.
    Confirm the result with `simulate_errors`.

    Args:
        key: a JAX random key.
        eigenvalues: distinct λ_k above the real line, shape (K,).
        magnitudes: the size of each b_k, shape (K,).
        symbols: a power of two. Above 1,024 the result is a `ProductConstellation`.
        channel, receiver, slot, equation: as for `simulate_errors`.
        vary: which of "phases", "magnitudes" and "eigenvalues" may differ between symbols. By
            default the first two, and on a link only the phases: there, the others let the search
            separate symbols along directions in which the Gaussian model is too optimistic.
        max_energy, max_duration, max_bandwidth: limits on `Constellation.footprint` along the
            channel. By default they are the footprint of the phase-shift keying, with the
            duration of the slot if that is longer.
        optimizer: for the constellation; by default Adam, with a falling rate.
        steps: how many it takes.
        progress: whether to show a bar. By default, long runs on a terminal do.
    """
    check_solitons_exist(equation, Feature.FIBER)
    key = checks.random_key(key)
    steps = checks.count("steps", steps)
    lam, sizes = checks.design_request(eigenvalues, magnitudes)
    receiver = checked_receiver(receiver)
    z = length_of(channel)
    start = Constellation.psk(
        lam, sizes, psk_orders(symbols, lam.size, equation), equation=equation
    )
    goal = checked_goal(start, z, vary, Footprint(max_energy, max_duration, max_bandwidth), slot)
    if goes_alone(start, channel, receiver, slot):
        return _by_union_bound(key, goal, channel, receiver, optimizer, steps, progress)
    return train(key, goal, channel, receiver, slot, optimizer, steps, progress)


def _by_union_bound(
    key: Array,
    goal: Goal,
    channel: Any,
    receiver: Any,
    optimizer: optax.GradientTransformation | None,
    steps: int,
    progress: bool | None,
) -> Constellation:
    start: Any = goal.start
    _, limits, vary, grid = goal
    lam = start.eigenvalues[0]
    symbols = len(start.b)
    z = distance(channel)
    reach = reach_of(vary)[:, None, None]
    bounds = Bounds(start.eigenvalues, start.b, limits, grid, z)
    doses = doses_of(channel, lam, _BEAT_PER_PANEL)

    # The penalty is soft, so after a round the symbols that stick out are pulled back. In the
    # second round they may move only their phases, which mends what that did to the packing.
    each = -(-steps // 2)
    optimizer = annealed_adam(0.08, each) if optimizer is None else optimizer
    change = np.zeros((4, symbols, lam.size))
    history = []
    reach = reach + change
    for first in 0.1 * jax.random.normal(key, (2, 1, *change.shape)):
        loss = _UnionBound(start, change, reach, limits.energy, doses, receiver, bounds.penalty)
        path, losses, log_rates = descend(loss, optimizer, first, each, "Design", progress)
        change = change + reach * path[np.nan_to_num(losses[:, 0], nan=np.inf).argmin(), 0]
        change, pulled, inside = _pull_back(start, change, bounds)
        reach[1:, pulled & inside] = 0
        history.append(np.exp(log_rates[:, 0]))
    lams, b = jax.device_get(_symbols(start, change, limits.energy))
    best = Constellation(lams, b, start.labels) if inside else fall_back(start, bounds)
    model = receiver_model(
        best, on_ladder(Grid.for_solitons(best.eigenvalues, best.b, z=z)), channel, receiver
    )
    confusion = np.asarray(jax.nn.softmax(log_pairwise_errors(model, receiver), None))
    labels = assign_bits(
        confusion, np.asarray(start.labels), int(jax.random.bits(key, dtype=np.uint32))
    )
    return dataclasses.replace(best, labels=labels, history=np.concatenate(history))


def _grid_for(
    lam: np.ndarray, sizes: np.ndarray, z: float, limits: Footprint, vary: Collection[str]
) -> Grid:
    """A grid for every symbol that the limits allow."""
    base = Grid.for_solitons(lam, sizes, z=z)
    moves = set(vary) != {"phases"}
    duration = max(base.duration, 2.5 * limits.duration if moves else 0)
    dt = min(base.dt, 1 / (3 * limits.bandwidth)) if "eigenvalues" in vary else base.dt
    n = 32 * int(np.ceil(duration / dt / 32 - 1e-9))
    checks.count("The number of samples these limits need", n, most=2**14)
    return on_ladder(Grid(n, duration, base.center))
