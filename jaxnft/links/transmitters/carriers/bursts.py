"""What linear and nonlinear bursts share: carriers, points, power and pre-distortion."""

import abc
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
from jaxnft.base.tracing import is_tracer, staging
from jaxnft.base.xla.loops import fast_length, ladder
from jaxnft.base.xla.operands import as_operands
from jaxnft.base.xla.pytrees import as_pytree
from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation, Feature, check_equation
from jaxnft.equations.nlse import UNNAMED
from jaxnft.links.parts import Transmitter
from jaxnft.links.transmitters import shaping
from jaxnft.links.transmitters.carriers.alphabets import checked_points
from jaxnft.links.transmitters.carriers.comb import Comb, Shape
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.types.fiber import Fiber
from jaxnft.types.grid import Grid, as_pulse
from jaxnft.types.spectra import equation_of

TAPS = 5  # neighbors that the pre-distortion sees, the carrier itself included
# The symbols, and the least number of bursts, from which power and grids are set.
_TYPICAL_SYMBOLS, _FEWEST_TYPICAL = 2048, 16


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Layout:
    """The static facts of a burst. It is centered on t = 0."""

    slot: float | None
    precompensation: float
    watts: float | None  # of mean launch power, for a unit of energy
    half: float | None = None  # of the time that it lasts; None for the grid that is asked for
    dt: float = 0.0  # resolves it
    step: float = 0.0  # of its synthesis

    _operands = ("slot", "precompensation", "watts", "dt")  # the other two set sizes


class Bursts(Transmitter):
    """A burst carries one digit on each carrier of each polarization."""

    sampled = (16, 3)
    _signal_family = "carriers"
    _is_nonlinear = False  # whether the carriers lie in the nonlinear spectrum, and not the linear
    _tabulated = True
    _derived = ("amplitude", "delay", "depth")  # from the rest, with digits that vary by machine

    def __init__(
        self,
        carriers: int,
        spacing: float,
        *,
        points: int | ArrayInput = 16,
        entropy: float | None = None,
        shape: str | Shape = "sinc",
        roll_off: float = 0.25,
        slot: float | None = None,
        guard: float | None = None,
        precompensation: float = 0.0,
        energy: float | None = None,
        power_dbm: float | None = None,
        fiber: Fiber | None = None,
        equation: Equation = UNNAMED,
    ) -> None:
        checks.require_x64()
        self.equation = equation_of(equation, fiber)
        check_equation(self.equation, Feature.FIBER)
        self.comb = Comb(carriers, checks.number("spacing", spacing), shape, float(roll_off))
        slot = self._checked_slot(slot, guard)
        if fiber is not None and fiber.equation != self.equation:
            raise ValueError(f"These units need Fiber(..., equation={self.equation.name}()).")
        watts = fiber.launch_power_unit_w / slot if fiber and slot else None
        self.layout = Layout(slot, checks.number("precompensation", precompensation), watts)
        self.points = checked_points(points)
        self.probabilities: Any = None
        if entropy is not None:
            self.probabilities = shaping.maxwell_boltzmann(self.points, entropy)
        self.gains = np.ones((self.equation.polarizations, carriers))
        self.predistortion = np.zeros((2, TAPS), complex)
        self.shift: Any = np.float64(0)
        self.history: Any = None
        self.outcome: Any = None
        self.distance: Any = np.float64(0)
        self.amplitude: Any = np.float64(1)
        if (energy is None) == (power_dbm is None):
            raise ValueError("Give the power as either energy or power_dbm.")
        self.energy = self._energy_for(energy, power_dbm)
        as_pytree(self)._settle(resize=True)

    def _checked_slot(self, slot: float | None, guard: float | None) -> float | None:
        if guard is not None:
            if slot is not None:
                raise ValueError("Give slot or guard, not both.")
            return self.comb.period + checks.number("guard", guard, checks.nonnegative)
        if slot is not None and checks.number("slot", slot) < self.comb.period * (1 - 1e-9):
            raise ValueError(
                f"The slot of {slot:.4g} is shorter than the burst, which lasts at least "
                f"π / spacing = {self.comb.period:.4g}."
            )
        return None if slot is None else float(slot)

    def _energy_for(self, energy: Any, power_dbm: Any) -> Any:
        if power_dbm is None:
            return checks.scalar("energy", energy, checks.positive)
        if self.layout.watts is None:
            raise ValueError("power_dbm needs a fiber for its units, and a slot or a guard.")
        checks.require("power_dbm", power_dbm, lambda x: abs(x) <= 100, "lie within ±100 dBm")
        return 1e-3 * 10 ** (checks.scalar("power_dbm", power_dbm) / 10) / self.layout.watts

    @abc.abstractmethod
    def _settle(self, resize: bool) -> None:
        """Set the amplitude that gives the energy, and if asked, the layout that suits it."""

    @abc.abstractmethod
    def _read(self, q: Array, grid: Grid, z: Any, method: Integrator = DEFAULT_METHOD) -> Array:
        """u (P, M) at the comb's `read_at`, from one burst (P, n)."""

    @property
    def slot(self) -> float | None:  # type: ignore[override]
        return self.layout.slot

    @property
    def band(self) -> float:  # type: ignore[override]
        return self.comb.least_band

    @property
    def orders(self) -> tuple[int, ...]:
        return (self.points.size,) * self.gains.size

    def bits(self, digits: Array) -> Array:
        return digits

    def _priors(self) -> Any:
        if self.probabilities is None:
            return None
        return jnp.tile(self.probabilities[None], (self.gains.size, 1))

    def _checked(self) -> Self:
        plain = copy.copy(self)
        plain.outcome = None  # which would only make programs compile anew
        return plain

    def replace(self, *, power_dbm: Any = None, **changes: Any) -> Self:
        """The same with another `energy` or `power_dbm`, or other values of what can be trained.

        The mean power stays unless it is given. Traced values keep the grids, so this can be
        differentiated; so does a lower power, which then shares its compilations.

        Args:
            power_dbm: the mean launch power, for bursts with a `fiber`.
            changes: `energy`, or arrays for `points`, `gains`, `predistortion`, `shift`,
                `probabilities` (of the points) or NFDM's `companding`.
        """
        new = self._checked()
        if power_dbm is not None or "energy" in changes:
            new.energy = self._energy_for(changes.pop("energy", None), power_dbm)
        for name, value in changes.items():
            if name == "probabilities":
                used = np.ones(self.points.size, bool)
                new.probabilities = shaping.checked_probabilities(value, used)
                continue
            if name not in self._trainable():
                raise TypeError(
                    f"replace takes energy, power_dbm, probabilities or {self._trainable()}: "
                    f"{name}."
                )
            old = getattr(self, name)
            value = (checks.as_complex if np.iscomplexobj(old) else checks.as_real)(name, value)
            if value.shape != old.shape:
                raise ValueError(f"{name} must have shape {old.shape}, got {value.shape}.")
            (checks.positive if name in ("gains", "companding") else checks.finite)(name, value)
            setattr(new, name, checked_points(value) if name == "points" else value)
        leaves = jax.tree.leaves(new)
        traced = staging() or any(is_tracer(x) for x in leaves)
        new._settle(resize=not traced and bool(changes or new.energy > self.energy))
        return new

    def _trainable(self) -> tuple[str, ...]:
        return "points", "gains", "predistortion", "shift"

    def amplified(self, power_db: float) -> Self:
        return self.replace(energy=self.energy * 10 ** (power_db / 10))

    def _with_layout(self, **changes: float | None) -> Self:
        other = copy.copy(self)
        other.layout = dataclasses.replace(self.layout, **changes)  # type: ignore[arg-type]
        return other

    def _without_layout(self) -> Self:
        """For programs that make no waveform, which all layouts can then share."""
        return as_operands(self._with_layout(half=None, step=0.0))

    def _on_ladder(self, grid: Grid) -> Self:
        assert self.layout.half is not None
        # Each is a little short of a whole number of cells, which rounding must not push past.
        half = ladder(math.ceil(self.layout.half / grid.dt), fine=True) * grid.dt * (1 - 1e-9)
        if not self.layout.step:  # a linear burst is made on the grid itself
            return self._with_layout(half=half)
        kicks_in_two_cells = ladder(max(math.ceil(2 * grid.dt / self.layout.step), 2))
        return self._with_layout(half=half, step=2 * grid.dt / kicks_in_two_cells * (1 + 1e-9))

    def after(self, z: Any) -> Self:
        later = self._with_layout(half=None)
        later.distance = self.distance + z
        return later

    def window(self, z: float = 0.0) -> Grid:
        ahead = self.layout.precompensation
        layout = self.layout
        assert layout.half is not None
        spread = 2 * math.pi * self.comb.bandwidth * max(abs(z - ahead) - abs(ahead), 0)
        n = fast_length(math.ceil(2 * (layout.half + spread) / layout.dt))
        return Grid(n, n * layout.dt)

    def typical_digits(self) -> Any:
        """A Latin square, in which each carrier takes each point as often as is its due."""
        random = np.random.default_rng(0)
        order = self.points.size
        count = order * math.ceil(max(_TYPICAL_SYMBOLS / self.gains.size, _FEWEST_TYPICAL) / order)
        ranks = np.stack([random.permutation(count) for _ in self.orders], axis=1)
        if (priors := self._priors()) is None:
            return ranks % np.array([self.orders])
        # Each digit has its own offset, so that together they reach the rare points too.
        offsets = (np.arange(len(self.orders)) + 0.5) / len(self.orders)
        return shaping.at_quantiles(priors, (ranks + offsets[None]) / count)

    def _typical_sum(self, xi: np.ndarray) -> Array:
        """u of the typical bursts."""
        digits = self.typical_digits()
        u = self._sum(digits, xi)
        if self.probabilities is None:
            return u
        # The sample follows the probabilities in steps. Their effect on the power must be smooth.
        return u / jnp.sqrt(abs2(self._unit_points()[digits[:, : self.gains.size]]).mean())

    def _scaled(self, symbols: Array) -> Array:
        """From symbols (N, P, K) to the carriers' amplitudes."""
        return symbols * (self.amplitude * self.gains)[None]

    def _unit_points(self) -> Array:
        power = shaping.mean_over(abs2(jnp.asarray(self.points)), self.probabilities)
        return self.points / jnp.sqrt(power)

    def _table(self) -> Array:
        """The amplitude (F, M) that stands for each point on each carrier."""
        points = jnp.broadcast_to(self._unit_points(), (*self.gains.shape, self.points.size))
        return self._scaled(jnp.moveaxis(points, -1, 0)).reshape(self.points.size, -1).T

    def _units(self) -> Array:
        powers = abs2(self._table())
        is_shaped = self.probabilities is not None
        return jnp.sqrt(powers @ self.probabilities if is_shaped else powers.mean(1))

    @property
    def alphabet(self) -> Complex[Array, "F M"]:
        """What `demodulate` should return for each value of each digit. A row has unit power."""
        return _alphabet(self._without_layout())

    def _received_points(self, digits: Array, errors: Array) -> Array:
        meant = self.alphabet[np.arange(digits.shape[1])[None], digits]
        return (meant + errors)[:, : self.gains.size]

    def _sum(self, digits: Any, xi: np.ndarray) -> Array:
        """u, of shape (N, P, points)."""
        symbols = self._unit_points()[digits[:, : self.gains.size]].reshape(-1, *self.gains.shape)
        padded = jnp.pad(symbols, ((0, 0), (0, 0), (TAPS // 2, TAPS // 2)))
        near = jnp.stack([padded[..., i : i + self.comb.count] for i in range(TAPS)], -1)
        excess = (abs2(near).mean(1, keepdims=True) - 1).astype(complex)
        linear, cubic = self.predistortion
        return self._scaled(symbols * (1 + excess @ cubic) + near @ linear) @ self.comb.values(xi)

    def _phase(self, xi: np.ndarray, z: Any, time: Any = 0.0) -> Array:
        """What the spectrum has gained at the distance z, when referred to `time`."""
        return jnp.exp(
            self.equation.rate(xi) * (z - self.layout.precompensation)
            + 2j * xi * (time - self.shift)
        )

    def _span(self, grid: Grid) -> tuple[int, int]:
        """The first sample of the burst, which may lie before the grid, and their number."""
        if (half := self.layout.half) is None:
            return 0, grid.n
        count = 2 * fast_length(math.ceil(half / grid.dt))
        return round(-grid.start / grid.dt - count / 2), count

    def _placed(self, q: Array, first: int, grid: Grid) -> Array:
        margins = [(0, 0, 0), (0, 0, 0), (first, grid.n - first - q.shape[-1], 0)]
        return self.equation.without_axis(jax.lax.pad(q, 0j, margins))

    def _reader(self, u: Array, grid: Grid) -> Any:
        """The least-squares map (points, carriers) that suits the noise on this u."""
        return self.comb.reader(grid.duration)

    def _project(self, u: Array, reader: Array) -> Array:
        return (u @ reader).ravel() / self._units()

    def _symbols(self, q: Array, grid: Grid, z: Any, method: Integrator = DEFAULT_METHOD) -> Array:
        u = self._read(q, grid, z, method)
        return self._project(u, self._reader(u, grid))

    def demodulate(self, q: ArrayInput, grid: Grid, z: float = 0.0) -> Complex[Array, "... F"]:
        """The symbol on each carrier of bursts that have come the distance z. See `alphabet`.

        Args:
            q: samples, shape (..., n), or in two polarizations (..., 2, n).
            grid: the sample times.
            z: the distance, in normalized units.
        """
        q = as_pulse(q, grid, self.equation, batched=True)
        if math.pi / (2 * grid.dt) <= self.comb.read_at(grid.duration)[-1]:
            raise ValueError(
                f"The carriers take a band of {self.band:.4g}, past the grid's {1 / grid.dt:.4g}."
            )
        bursts = q.reshape(-1, len(self.gains), grid.n)
        symbols = _demodulate(self._without_layout(), bursts, grid, float(z))
        return symbols.reshape(*self.equation.batch_shape(q), -1)

    def _checked_digits(self, digits: ArrayInput) -> Int[Array, "... F"]:
        values: Any = digits if isinstance(digits, jax.Array) else np.asarray(digits)
        orders = np.array(self.orders)
        if values.dtype.kind not in "iu" or values.shape[-1:] != orders.shape:
            raise ValueError(
                f"digits must be {orders.size} integers for each burst, got {values.dtype} of "
                f"shape {values.shape}."
            )
        checks.require("digits", values, lambda d: (d >= 0) & (d < orders), "lie below the orders")
        return values


@jax.jit
def _alphabet(bursts: Bursts) -> Array:
    return bursts._table() / bursts._units()[:, None]


@jax.jit
def _demodulate(bursts: Bursts, q: Array, grid: Grid, z: Any) -> Array:
    return jax.lax.map(lambda one: bursts._symbols(one, grid, z), q)
