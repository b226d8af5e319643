"""One step of v′ = Lv + F(v), with an estimate of its error, for a diagonal L.

In the interaction picture, u = exp(−Lz) v obeys u′ = exp(−Lz) F(exp(Lz) u), in which L is no longer
stiff (Lawson, 1967). That takes a step of the Runge-Kutta pair of Dormand and Prince (1980): of
fifth order, with one of fourth order from the same stages to measure it by.

Where L turns a frequency by many radians in a step, no stage resolves it, and the step errs by the
sizes of its weights. These are small here. With Tsitouras's pair, a supercontinuum takes up to
twice the steps.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnft.base.xla.split import Split, computed_once, horner, total
from jaxnft.equations.series import cosh_sqrt_series
from jaxnft.types.perturbation import Force

# Where each stage after the first lies in the step. None lies before an earlier one, so no stage
# has to undo a filter.
NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
# How each of them weighs the earlier slopes. The last is the step's result.
WEIGHTS = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
# The difference between the two orders.
ERROR_WEIGHTS = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_DEAD = -200.0  # e-folds of decay in a step. Nothing is left of more, and exp(−Lz) must be finite


class Linear(NamedTuple):
    """At each frequency."""

    exact: Split  # L. Its real part may be one number
    in_force: Split | None  # the part of L that the force holds too, and that F must leave out


class Stepped(NamedTuple):
    spectrum: Array
    force: Array  # there, which is the next step's first stage
    q: Array
    error: Array  # the norm of its estimate, over that of the spectrum


@jax.custom_jvp
def _turn(angle: Array) -> Split:
    """exp(j angle), by a series at half the angle: XLA's sine is not vectorized."""
    half = angle / 2 - np.pi * jnp.round(angle / (2 * np.pi))
    cosine = horner(cosh_sqrt_series(0), -(half**2))
    sine = 2 * half * horner(cosh_sqrt_series(1), -(half**2))
    root = computed_once(Split(cosine, sine))
    return root * root


@_turn.defjvp
def _turn_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Split, Split]:
    turn = _turn(*primals)
    return turn, turn.times_j() * tangents[0]


def _combined(weights: tuple[float, ...], slopes: list[Split], h: Array) -> Split:
    pairs = zip(weights, slopes, strict=True)
    return total([slope * (h * weight) for weight, slope in pairs if weight])


def _ratio_of_sums(above: Array, below: Array) -> Array:
    # Both as one complex sum. XLA hands a real one to a library, which slows the step by a fifth.
    sums = lax.stop_gradient(lax.complex(above, below)).sum()
    return sums.real / (sums.imag + 1e-300)


def step(
    spectrum: Array, first_force: Array, z: Array, h: Array, linear: Linear, force: Force
) -> Stepped:
    """From z to z + h. `first_force` is the force at the start."""

    def nonlinear_part(whole: Array, v: Split) -> Split:
        return Split.of(whole) if linear.in_force is None else Split.of(whole) - linear.in_force * v

    # The error comes from the faint wings of the spectrum, which the pulse turns at twice its own
    # mean rate (cross-phase modulation). With that rate in L, a fission takes a fifth fewer steps.
    start = Split.of(spectrum)
    at_start = nonlinear_part(first_force, start)
    shift = 2 * _ratio_of_sums(start.conj_times(at_start).im, start.abs2())

    # exp(Lz) at each node, as a turn and a size.
    angle = h * (linear.exact.im + shift)
    growth = jnp.maximum(h * linear.exact.re, _DEAD)
    free = {x: (_turn(x * angle), jnp.exp(x * growth)) for x in NODES[:-1]}

    slopes = [at_start - start.times_j() * shift]
    for node, weights in zip(NODES, WEIGHTS, strict=True):
        turn, size = free[node]
        spectrum = (turn * (start + _combined(weights, slopes, h)) * size).join()
        q = jnp.fft.ifft(spectrum)
        whole = force(q, z + node * h)
        v = Split.of(spectrum)
        remainder = nonlinear_part(whole, v) - v.times_j() * shift
        slopes.append(computed_once(turn.conj_times(remainder) * (1 / size)))
    error = _combined(ERROR_WEIGHTS, slopes, h) * size
    return Stepped(spectrum, whole, q, jnp.sqrt(_ratio_of_sums(error.abs2(), v.abs2())))
