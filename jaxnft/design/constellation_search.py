"""The search for a constellation with few symbol errors."""

import dataclasses
from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxnft import checks
from jaxnft.channel.link import Channel, check_channel, distance
from jaxnft.checks import ArrayInput
from jaxnft.design.constellation import Constellation, Footprint, check_symbols, extents, stops
from jaxnft.design.descent import annealed_adam, descend
from jaxnft.design.labels import assign_bits
from jaxnft.design.phases import checked_magnitudes
from jaxnft.design.receivers import (
    DEFAULT_RECEIVER,
    Receiver,
    check_receiver,
    expected,
    log_pairwise_errors,
    receiver_model,
)
from jaxnft.grid import Grid

# How far one unit of a parameter moves arg b, ln|b|, Re λ / Im λ and ln Im λ.
_REACH = {"phases": (1, 0, 0, 0), "magnitudes": (0, 1, 0, 0), "eigenvalues": (0, 0, 0.15, 0.15)}
_BEAT_PER_PANEL = 6.0  # a coarse quadrature along a link: covariances to about 1 %
_PENALTY = 30.0
_MARGIN = 0.01  # the penalty sets in this far inside a limit
_COARSE = 0.003  # the relative error of the footprint as the search measures it
_FINE = 1e-4  # and as `Constellation.footprint` does
_CANDIDATES = 4


def psk_orders(symbols: int, count: int) -> list[int]:
    """The bits shared out over the eigenvalues as evenly as they go."""
    bits = check_symbols(symbols).bit_length() - 1
    return [2 ** (bits // count + (k < bits % count)) for k in range(count)]


def _limits(given: Footprint, start: Footprint, fixed_lam: bool) -> Footprint:
    """The limits, with those left out taken from `start`. Raises if they are plainly impossible."""
    limits = Footprint(
        *(
            default
            if value is None
            else float(checks.scalar(f"max_{name}", value, checks.positive))
            for name, value, default in zip(Footprint._fields, given, start, strict=True)
        )
    )
    if fixed_lam and limits.energy < start.energy * (1 - 1e-12):
        raise ValueError(
            f"max_energy = {limits.energy:g} is impossible: these eigenvalues fix the energy at "
            f'4 Σ Im λ = {start.energy:g}. Raise it, or vary "eigenvalues".'
        )
    # |q| ≤ 2 Σ Im λ = E / 2, so holding 99 % of E takes at least 3.96 / E.
    shortest = 3.96 / min(limits.energy, start.energy if fixed_lam else np.inf)
    if limits.duration < shortest:
        raise ValueError(
            f"max_duration = {limits.duration:g} is impossible: solitons of this energy last at "
            f"least {shortest:.3g}."
        )
    if limits.duration * limits.bandwidth < 1:
        raise ValueError(
            f"max_duration = {limits.duration:g} with max_bandwidth = {limits.bandwidth:g} is "
            "impossible: no pulse has a time-bandwidth product below 1."
        )
    return limits


def check_request(
    lam: np.ndarray,
    sizes: np.ndarray,
    symbols: int,
    z: float,
    vary: Collection[str],
    given: Footprint,
) -> tuple[Constellation, Footprint]:
    """The keying to start from, and the limits."""
    if isinstance(vary, str) or not vary or not set(vary) <= set(_REACH):
        raise ValueError(f"vary must be a list of names from {tuple(_REACH)}, got {vary!r}.")
    start = Constellation.psk(lam, sizes, psk_orders(symbols, lam.size))
    return start, _limits(given, start.footprint(z=z), "eigenvalues" not in vary)


def _symbols(start: Constellation, change: Array, energy: float) -> tuple[Array, Array]:
    phase, log_size, drift, log_height = change
    eta = start.eigenvalues.imag * jnp.exp(log_height)
    eta *= jnp.minimum(1, energy / (4 * eta.sum(1).mean()))
    lam = lax.complex(start.eigenvalues.real + drift * start.eigenvalues.imag, eta)
    return lam, start.b * jnp.exp(lax.complex(log_size, phase))


def _overshoot(ends: Array, limit: float) -> Array:
    """How far each end sticks out of the best-placed interval, as a share of the limit."""
    middle = (ends.max() + ends.min()) / 2
    return jax.nn.relu(2 * jnp.abs(ends - middle) / limit - (1 - _MARGIN))


def design_constellation(
    key: Array,
    eigenvalues: ArrayInput,
    magnitudes: ArrayInput,
    symbols: int,
    channel: Channel,
    *,
    receiver: Receiver = DEFAULT_RECEIVER,
    vary: Collection[str] = ("phases", "magnitudes"),
    max_energy: float | None = None,
    max_duration: float | None = None,
    max_bandwidth: float | None = None,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 300,
    progress: bool | None = None,
) -> Constellation:
    """Search for `symbols` multi-solitons that the receiver rarely confuses, and label them.

    The search starts near phase-shift keying on the given eigenvalues and magnitudes, and lowers
    a union bound on the symbol error rate under the first-order Gaussian model. Confirm the result
    with `simulate_errors`.

    Args:
        channel: a noise model, for noise added once, or a `Link`.
        vary: which of "phases", "magnitudes" and "eigenvalues" may differ between symbols.
        max_energy, max_duration, max_bandwidth: limits on `Constellation.footprint` along the
            channel. By default they are the footprint of the phase-shift keying.
    """
    key, steps = checks.random_key(key), checks.count("steps", steps)
    lam, sizes = checked_magnitudes(eigenvalues, magnitudes)
    check_channel(channel)
    check_receiver(receiver)
    z, given = distance(channel), Footprint(max_energy, max_duration, max_bandwidth)
    start, limits = check_request(lam, sizes, symbols, z, vary, given)

    grid = _grid_for(lam * min(1, limits.energy / (4 * lam.imag.sum())), sizes, z, limits, vary)
    reach = np.sum([_REACH[name] for name in set(vary)], axis=0)[:, None, None]
    distances = stops(start.eigenvalues, z)

    def loss(parameters: Array) -> tuple[Array, Array]:
        lams, b = _symbols(start, reach * parameters, limits.energy)
        model, _ = expected(lams, b, grid, channel, receiver, lam, _BEAT_PER_PANEL)
        log_rate = jax.nn.logsumexp(log_pairwise_errors(model, receiver)) - np.log(symbols)
        times, frequencies = extents(lams, b, grid, distances)
        over = jnp.stack(
            [_overshoot(times, limits.duration), _overshoot(frequencies, limits.bandwidth)]
        )
        penalty = _PENALTY * (over**2).max((1, 3)).sum()
        # The second logarithm keeps the balance with the penalty the same at every noise level.
        return penalty - jnp.log(np.log(symbols) - log_rate), jnp.stack(
            [log_rate, over.max() - _MARGIN]
        )

    first = 0.1 * jax.random.normal(key, (1, 4, symbols, lam.size))
    optimizer = annealed_adam(0.08, steps) if optimizer is None else optimizer
    path, _, reports = descend(loss, first, optimizer, steps, label="Design", progress=progress)
    rates, excess = np.nan_to_num(reports[:, 0], nan=np.inf).T

    def at(step: Any) -> Constellation:
        lams, b = jax.device_get(_symbols(start, reach * path[step, 0], limits.energy))
        return Constellation(lams, b, start.labels)

    # The search measures the footprint coarsely, so its best steps are measured again: first
    # those near the limits, then those safely inside, then the one that overshoots least.
    ranked = np.argsort(rates)
    tiers = [ranked[excess[ranked] < slack][:_CANDIDATES] for slack in (_COARSE, -_COARSE)]
    chosen = np.concatenate([*tiers, [excess.argmin()]])
    candidates = [at(step) for step in chosen if np.isfinite(rates[step])]
    best = _first_within([*candidates, start], limits, z)
    model = receiver_model(
        best, Grid.for_solitons(best.eigenvalues, best.b, z=z), channel, receiver
    )
    confusion = np.asarray(jax.nn.softmax(jax.jit(log_pairwise_errors)(model, receiver), None))
    labels = assign_bits(confusion, start.labels, int(jax.random.bits(key, dtype=np.uint32)))
    return dataclasses.replace(best, labels=labels, history=np.exp(rates))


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


def _first_within(candidates: list[Constellation], limits: Footprint, z: float) -> Constellation:
    footprints = []
    for candidate in candidates:
        footprints.append(candidate.footprint(z=z))
        if np.all(np.array(footprints[-1]) <= np.array(limits) * (1 + _FINE)):
            if candidate is candidates[-1]:
                checks.warn(
                    "No step of the search kept within the limits, so this is the phase-shift "
                    "keying it started from. Use more steps or wider limits."
                )
            return candidate
    nearest = min(footprints, key=lambda footprint: max(np.divide(footprint, limits)))
    raise ValueError(
        f"The limits look impossible: the search got to duration {nearest.duration:.4g} and "
        f"bandwidth {nearest.bandwidth:.4g}, against {limits.duration:.4g} and "
        f"{limits.bandwidth:.4g}. Widen them, or vary more."
    )
