"""The search for a constellation with few symbol errors."""

import dataclasses
from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxnft._support import checks
from jaxnft._support.checks import ArrayInput
from jaxnft.channel.link import Channel, check_channel, distance
from jaxnft.design.descent import Descent, annealed_adam
from jaxnft.design.limits import Bounds, checked_limits
from jaxnft.equations.base import Equation, check_one_polarization
from jaxnft.equations.nlse import SCALAR
from jaxnft.system.constellation import Constellation, check_symbols
from jaxnft.system.footprint import Footprint
from jaxnft.system.labels import assign_bits
from jaxnft.system.receivers import (
    DEFAULT_RECEIVER,
    Receiver,
    check_receiver,
    expected,
    log_pairwise_errors,
    receiver_model,
)
from jaxnft.types.grid import Grid
from jaxnft.xla.meshes import off_mesh

# How far one unit of a parameter moves arg b, ln|b|, Re λ / Im λ and ln Im λ.
_REACH = {"phases": (1, 0, 0, 0), "magnitudes": (0, 1, 0, 0), "eigenvalues": (0, 0, 0.15, 0.15)}
_BEAT_PER_PANEL = 6.0  # a coarse quadrature along a link, good enough to steer by
_RETREATS = (0.99, 0.98, 0.95, 0.9, 0.8, 0.7, 0.5, 0.5, 0.0, 0.0)


def psk_orders(symbols: int, count: int) -> list[int]:
    """The bits shared out over the eigenvalues as evenly as they go."""
    bits = check_symbols(symbols).bit_length() - 1
    return [2 ** (bits // count + (k < bits % count)) for k in range(count)]


def check_request(
    lam: np.ndarray,
    sizes: np.ndarray,
    symbols: int,
    z: float,
    vary: Collection[str] | None,
    given: Footprint,
) -> tuple[Constellation, Footprint, Collection[str]]:
    """The keying to start from, the limits, and what varies."""
    if vary is None:
        vary = ("phases",) if z else ("phases", "magnitudes")
    if isinstance(vary, str) or not vary or not set(vary) <= set(_REACH):
        raise ValueError(f"vary must be a list of names from {tuple(_REACH)}, got {vary!r}.")
    start = Constellation.psk(lam, sizes, psk_orders(symbols, lam.size))
    return start, checked_limits(given, start.footprint(z=z), "eigenvalues" not in vary), vary


def _symbols(start: Constellation, change: Any, energy: float) -> tuple[Array, Array]:
    phase, log_size, drift, log_height = change
    eta = start.eigenvalues.imag * jnp.exp(log_height)
    eta *= jnp.minimum(1, energy / (4 * eta.sum(1).mean()))
    lam = lax.complex(start.eigenvalues.real + drift * start.eigenvalues.imag, eta)
    return lam, start.b * jnp.exp(lax.complex(log_size, phase))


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
    channel: Channel,
    *,
    receiver: Receiver = DEFAULT_RECEIVER,
    vary: Collection[str] | None = None,
    max_energy: float | None = None,
    max_duration: float | None = None,
    max_bandwidth: float | None = None,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 240,
    progress: bool | None = None,
    equation: Equation = SCALAR,
) -> Constellation:
    """Search for `symbols` multi-solitons that the receiver rarely confuses, and label them.

    The search starts near phase-shift keying on the given eigenvalues and magnitudes, and lowers
    a union bound on the symbol error rate under the first-order Gaussian model. Confirm the result
    with `simulate_errors`.

    Args:
        channel: a noise model, for noise added once, or a `Link`.
        vary: which of "phases", "magnitudes" and "eigenvalues" may differ between symbols. By
            default the first two, and on a link only the phases: there, the others let the search
            separate symbols along directions in which the Gaussian model is too optimistic.
        max_energy, max_duration, max_bandwidth: limits on `Constellation.footprint` along the
            channel. By default they are the footprint of the phase-shift keying.
    """
    check_one_polarization(equation, "design_constellation")
    key, steps = checks.random_key(key), checks.count("steps", steps)
    lam, sizes = checks.design_request(eigenvalues, magnitudes)
    check_channel(channel)
    check_receiver(receiver)
    z, given = distance(channel), Footprint(max_energy, max_duration, max_bandwidth)
    start, limits, vary = check_request(lam, sizes, symbols, z, vary, given)

    grid = _grid_for(lam * min(1, limits.energy / (4 * lam.imag.sum())), sizes, z, limits, vary)
    reach = np.sum([_REACH[name] for name in set(vary)], axis=0)[:, None, None]
    bounds = Bounds(start, limits, grid, z)

    def loss(parameters: Array, base: Array, reach: Array) -> tuple[Array, Array]:
        lams, b = _symbols(start, base + reach * parameters, limits.energy)
        model, _ = expected(lams, b, grid, channel, receiver, lam, _BEAT_PER_PANEL)
        log_rate = jax.nn.logsumexp(log_pairwise_errors(model, receiver)) - np.log(symbols)
        # The second logarithm keeps the balance with the penalty the same at every noise level.
        return bounds.penalty(lams, b) - jnp.log(np.log(symbols) - log_rate), log_rate

    # The penalty is soft, so after a round the symbols that stick out are pulled back. In the
    # second round they may move only their phases, which mends what that did to the packing.
    each = -(-steps // 2)
    descent = Descent(loss, annealed_adam(0.08, each) if optimizer is None else optimizer)
    change, history = np.zeros((4, symbols, lam.size)), []
    reach = reach + change
    for first in 0.1 * jax.random.normal(key, (2, 1, *change.shape)):
        path, losses, log_rates = descent.run(
            first, each, change, reach, label="Design", progress=progress
        )
        change = change + reach * path[np.nan_to_num(losses[:, 0], nan=np.inf).argmin(), 0]
        change, pulled, inside = _pull_back(start, change, bounds)
        reach[1:, pulled & inside] = 0
        history.append(np.exp(log_rates[:, 0]))
    lams, b = jax.device_get(_symbols(start, change, limits.energy))
    best = Constellation(lams, b, start.labels) if inside else _fall_back(start, bounds)
    model = receiver_model(
        best, Grid.for_solitons(best.eigenvalues, best.b, z=z), channel, receiver
    )
    confusion = np.asarray(jax.nn.softmax(jax.jit(log_pairwise_errors)(model, receiver), None))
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
    return Grid(
        checks.count("The number of samples these limits need", n, most=2**14),
        duration,
        base.center,
    )


def _fall_back(start: Constellation, bounds: Bounds) -> Constellation:
    limits = bounds.limits
    problem = (
        f"The search could not keep within a duration of {limits.duration:.4g} and a bandwidth of "
        f"{limits.bandwidth:.4g}"
    )
    if not bounds.start_fits:
        raise ValueError(f"{problem}: the limits look impossible. Widen them, or vary more.")
    checks.warn(f"{problem}, so this is the keying it started from. Use more steps.")
    return start
