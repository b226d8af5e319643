"""The conventional baseline: one carrier, with root-raised-cosine pulses back to back."""

import copy
import dataclasses
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Int

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.arrays import namespace
from jaxnft.base.xla.pytrees import TRACED_NAMES, register_by_attributes
from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation, Feature
from jaxnft.equations.nlse import UNNAMED
from jaxnft.links.parts import System, Transmitter
from jaxnft.links.transmitters.carriers.alphabets import checked_points, gray_axes
from jaxnft.links.transmitters.shaping import maxwell_boltzmann, mean_over
from jaxnft.types.fiber import Fiber
from jaxnft.types.grid import Grid
from jaxnft.types.spectra import equation_of

_WINDOW = 256  # symbols around a lone pulse. A train cuts no tails off
_MOST_SQUARE = 2**16  # points, which no fiber fills
_EDGE = 0.125  # of the symbol rate: mixing products may fold back onto so much of the roll-off


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Pulses:
    """Root-raised cosines, each with the energy 1 / `rate`."""

    rate: float
    roll_off: float

    _operands = ("rate", "roll_off")

    def in_time(self, t: Any) -> Any:
        """Written without the usual formula's removable poles."""
        x = t * self.rate
        r = self.roll_off
        xp = namespace(x)
        edges = (xp.cos(np.pi * (x + s)) * xp.sinc(r * x + s) for s in (0.25, -0.25))
        return (1 - r) * xp.sinc((1 - r) * x) + r * sum(edges)

    def in_frequency(self, frequencies: Any) -> Any:
        xp = namespace(frequencies, self.rate)
        past_the_edge = (abs(frequencies) / self.rate - 0.5) / xp.maximum(self.roll_off, 1e-6)
        return xp.cos(np.pi / 2 * xp.clip(past_the_edge + 0.5, 0, 1))


@register_by_attributes
class QAM(Transmitter):
    """Quadrature amplitude modulation. Its default receiver is a `MatchedReceiver`.

    A symbol is one point in each polarization, and its slot is 1 / `symbol_rate`.

    Args:
        points: the size of a Gray-coded QAM, or your own points in the order of their bit labels.
        symbol_rate: in symbols per unit time. From GBd, divide by `Fiber.frequency_unit_ghz`.
        roll_off: the pulses take a band of (1 + roll_off) times the symbol rate.
        entropy: the bits in one point. If given, points follow the Maxwell-Boltzmann distribution
            with this entropy, and `.probabilities` holds it.
        power_dbm: the mean launch power of one channel in all polarizations. It needs a `fiber`.
        power: instead, the mean ‖q‖². With neither, `simulate_errors` finds the best power.
        fiber: the `Fiber` whose units these are.
        equation: `NLSE()` or `Manakov()`; by default, the fiber's.

    >>> noise = nft.WhiteNoise(0.01)  # 20 dB below a symbol's energy
    >>> rates = nft.simulate_errors(jax.random.key(0), nft.QAM(16, power=1.0), noise)
    >>> round(rates.error_vector_db)
    -20
    """

    sampled = (16, 1)
    _signal_family = "qam"
    _overlapping = True
    probabilities: Any = None

    def __init__(
        self,
        points: int | ArrayInput = 16,
        symbol_rate: float = 1.0,
        roll_off: float = 0.05,
        *,
        entropy: float | None = None,
        power_dbm: float | None = None,
        power: float | None = None,
        fiber: Fiber | None = None,
        equation: Equation = UNNAMED,
    ) -> None:
        checks.require_x64()
        self.equation = equation_of(equation, fiber, needs=Feature.FIBER)
        if fiber is not None and fiber.equation != self.equation:
            raise ValueError(f"These units need Fiber(..., equation={self.equation.name}()).")
        rate = float(checks.number("symbol_rate", symbol_rate, checks.positive))
        checks.require("roll_off", roll_off, lambda x: 0 <= x <= 1, "lie between 0 and 1")
        self.pulse = Pulses(rate, float(roll_off))
        self.points = checked_points(points, _MOST_SQUARE)
        # A square QAM is two digits, its column and its row, which are far quicker to score.
        self.axes = () if np.ndim(points) else tuple(len(x) for x in gray_axes(self.points.size))
        if entropy is not None:
            self.probabilities = maxwell_boltzmann(self.points, entropy)
        if power_dbm is not None:
            if fiber is None or power is not None:
                raise ValueError("Give the power as either power, or power_dbm with a fiber.")
            checks.require("power_dbm", power_dbm, lambda x: abs(x) <= 100, "lie within ±100 dBm")
            watts = 1e-3 * 10 ** (checks.scalar("power_dbm", power_dbm) / 10)
            power = watts / fiber.launch_power_unit_w
        self.power: Any = None if power is None else checks.number("power", power, checks.positive)

    @property
    def slot(self) -> float:  # type: ignore[override]
        return 1 / self.pulse.rate

    @property
    def band(self) -> float:  # type: ignore[override]
        return self.pulse.rate

    @property
    def orders(self) -> tuple[int, ...]:
        return (self.axes or (self.points.size,)) * self.equation.polarizations

    def bits(self, digits: Array) -> Array:
        return digits

    def _priors(self) -> Any:
        if self.probabilities is None:
            return None
        table = self.probabilities[None]
        if self.axes:  # the distribution is a product over the two axes
            columns, rows = self.axes
            square = self.probabilities.reshape(self.axes)
            table = jnp.stack([square.sum(1), jnp.pad(square.sum(0), (0, columns - rows))])
        return jnp.tile(table, (self.equation.polarizations, 1))

    def _at(self, power: Any) -> Self:
        other = copy.copy(self)
        vars(other).pop(TRACED_NAMES, None)
        other.power = power
        return other

    def _amplitude(self) -> Array:
        if self.power is None:
            raise ValueError("Only simulate_errors finds QAM's best power. Here, give power_dbm.")
        return jnp.sqrt(self.power / self.equation.polarizations)

    def amplified(self, power_db: float) -> Self:
        self._amplitude()
        return self._at(self.power * 10 ** (power_db / 10))

    def _table(self) -> Array:
        """What each value (D, M) of a polarization's D digits adds to a point of unit power."""
        points = self.points / jnp.sqrt(
            mean_over(abs2(jnp.asarray(self.points)), self.probabilities)
        )
        if not self.axes:
            return points[None]
        columns, rows = self.axes
        square = points.reshape(self.axes)
        return jnp.stack([square[:, 0].real, jnp.pad(1j * square[0].imag, (0, columns - rows))])

    def _points(self, digits: Array) -> Array:
        """Shape (N, P), with unit power."""
        table = self._table()
        digits = jnp.reshape(digits, (len(digits), -1, len(table)))
        return table[np.arange(len(table))[None, None], digits].sum(-1)

    def _received_points(self, digits: Array, errors: Array) -> Array:
        return self._points(digits) + errors

    def _lacks_power(self) -> bool:
        return self.power is None

    def window(self, z: float = 0.0) -> Grid:
        each = math.ceil(2 * (1 + self.pulse.roll_off - _EDGE))
        return Grid(_WINDOW * each, _WINDOW * self.slot)

    def waveforms(self, digits: Int[Array, "N F"], grid: Grid) -> Complex[Array, "N *P n"]:
        pulse = self._amplitude() * self.pulse.in_time(grid.t)
        return self.equation.without_axis(self._points(digits)[..., None] * pulse[None, None])

    def _response(self, system: System) -> Array:
        """From the FFT of the points, repeated, to that of the train."""
        frequencies = system.train.frequencies
        delay = jnp.exp(2j * np.pi * frequencies * system.grid.t[0])
        return self.pulse.in_frequency(frequencies) * delay

    def _train(self, digits: Array, system: System) -> Array:
        repeated = jnp.tile(jnp.fft.fft(self._points(digits).T), (1, system.grid.n))
        q = jnp.fft.ifft(repeated * self._response(system)[None])
        return self.equation.without_axis(q * (system.grid.n * self._amplitude()))

    def _matched(self, q: Array, system: System, z: float) -> Array:
        """The points (..., slots) of a train (..., n), after undoing the dispersion of z."""
        undo = jnp.exp(1j * (2 * np.pi * system.train.frequencies) ** 2 * z)
        spectrum = jnp.fft.fft(q) * jnp.broadcast_to(self._response(system).conj() * undo, q.shape)
        folded = spectrum.reshape(*q.shape[:-1], -1, system.slots).mean(-2)
        return jnp.fft.ifft(folded) / self._amplitude()
