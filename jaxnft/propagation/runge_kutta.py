"""One step of v′ = Lv + F(v), with an estimate of its error, for a diagonal L.

In the interaction picture, u = exp(−Lz) v obeys u′ = exp(−Lz) F(exp(Lz) u), in which L is no longer
stiff (Lawson, 1967). That takes a step of the Runge-Kutta pair of Tsitouras, Comput. Math. Appl. 62
(2011): of fifth order, with one of fourth order from the same stages to measure it by.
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
NODES = (0.161, 0.327, 0.9, 0.9800255409045097, 1.0, 1.0)
# How each of them weighs the earlier slopes. The last is the step's result.
WEIGHTS = (
    (0.161,),
    (-0.008480655492356989, 0.335480655492357),
    (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
    (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
    (
        5.86145544294642,
        -12.92096931784711,
        8.159367898576159,
        -0.071584973281401,
        -0.028269050394068383,
    ),
    (
        0.09646076681806523,
        0.01,
        0.4798896504144996,
        1.379008574103742,
        -3.290069515436081,
        2.324710524099774,
    ),
)
# The difference between the two orders.
ERROR_WEIGHTS = (
    -0.00178001105222577714,
    -0.0008164344596567469,
    0.007880878010261995,
    -0.1447110071732629,
    0.5823571654525552,
    -0.45808210592918697,
    1 / 66,
)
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
    return computed_once(Split(cosine**2 - sine**2, 2 * sine * cosine))


@_turn.defjvp
def _turn_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Split, Split]:
    turn = _turn(*primals)
    return turn, turn.times_j() * tangents[0]


def _combined(weights: tuple[float, ...], slopes: list[Split], h: Array) -> Split:
    return total([slope * (h * weight) for weight, slope in zip(weights, slopes, strict=True)])


def _relative_norm(error: Split, value: Split) -> Array:
    # Both as one complex sum. XLA hands a real one to a library, which slows the step by a fifth.
    powers = lax.stop_gradient(lax.complex(error.abs2(), value.abs2())).sum()
    return jnp.sqrt(powers.real / (powers.imag + 1e-300))


def step(
    spectrum: Array, first_force: Array, z: Array, h: Array, linear: Linear, force: Force
) -> Stepped:
    """From z to z + h. `first_force` is the force at the start."""

    def remainder(whole: Array, spectrum: Array) -> Split:
        if linear.in_force is None:
            return Split.of(whole)
        return Split.of(whole) - linear.in_force * Split.of(spectrum)

    start = Split.of(spectrum)
    growth = jnp.maximum(h * linear.exact.re, _DEAD)
    # exp(Lz) at each node, as a turn and a size.
    free = {x: (_turn(x * h * linear.exact.im), jnp.exp(x * growth)) for x in NODES[:-1]}
    slopes = [remainder(first_force, spectrum)]
    for node, weights in zip(NODES, WEIGHTS, strict=True):
        turn, size = free[node]
        spectrum = (turn * (start + _combined(weights, slopes, h)) * size).join()
        q = jnp.fft.ifft(spectrum)
        whole = force(q, z + node * h)
        slopes.append(computed_once(turn.conj_times(remainder(whole, spectrum)) * (1 / size)))
    error = _combined(ERROR_WEIGHTS, slopes, h) * size
    return Stepped(spectrum, whole, q, _relative_norm(error, Split.of(spectrum)))
