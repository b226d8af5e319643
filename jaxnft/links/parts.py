"""The three parts of a transmission system, each of which a user may write.

A subclass is a plain class. Its arrays and floats are traced, and its other attributes static.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Int

from jaxnft.base.xla.operands import as_operands
from jaxnft.base.xla.pytrees import is_foreign
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.types.grid import Grid, on_ladder
from jaxnft.types.link import Medium
from jaxnft.types.spectra import static


class Transmitter(abc.ABC):
    """Turns symbols into pulses. A symbol is F digits, which are drawn independently.

    Attributes:
        orders: how many values each digit has; a tuple of F whole numbers.
        equation: the one that the pulses follow.
        slot: if set, the default time per symbol. The slots are then centered as `window` is.
        band: if set, the band that holds the data. A narrower filter is an error.
        sampled: how many symbols, at how many places along the link, show where their energy lies.
    """

    equation: Equation = SCALAR
    slot: float | None = None
    band: float | None = None
    sampled: tuple[int, int] = (128, 9)
    _signal_family: str | None = None  # "solitons", "carriers" or "qam", for those of ours
    _lists_symbols = False  # whether it has one digit, and a table of its multi-solitons
    _overlapping = False  # whether its pulses are meant to reach far into other slots, as QAM's do
    _tabulated = False  # whether it makes NumPy tables from a grid, which then cannot be traced

    if TYPE_CHECKING:

        @property
        def orders(self) -> tuple[int, ...]: ...

    @abc.abstractmethod
    def waveforms(self, digits: Int[Array, "N F"], grid: Grid) -> Complex[Array, "N *P n"]:
        """The pulse of each symbol, with the tails that reach into other slots.

        Args:
            digits: a row for each symbol, with digit f below `orders[f]`.
            grid: times around one symbol.
        """

    @abc.abstractmethod
    def window(self, z: float = 0.0) -> Grid:
        """A grid that holds and resolves any one symbol, up to the distance z.

        Args:
            z: the distance, in normalized units.
        """

    def bits(self, digits: Int[Array, "N F"]) -> Int[Array, "N F"]:
        """The bits that each digit carries. By default they are its Gray code.

        Args:
            digits: a row for each symbol, with digit f below `orders[f]`.
        """
        return digits ^ (digits >> 1)

    def after(self, z: Any) -> Self:
        """The same symbols after an ideal fiber, which places the slots. By default, unchanged.

        Args:
            z: the distance, in normalized units.
        """
        return self

    def amplified(self, power_db: float) -> Self | None:
        """The same symbols, made anew for so much more power. By default a sweep just scales.

        Args:
            power_db: the gain in mean power.
        """
        return None

    def _priors(self) -> Any:
        """The probability (F, M) of each value of each digit, or None if they are all equal."""
        return None

    def _on_ladder(self, grid: Grid) -> Self:
        """The same symbols on this grid, but made with sizes that similar ones share."""
        return self

    def _checked(self) -> Self:
        """The same symbols with arrays for fields, or an error that says what is wrong."""
        return self

    def _lacks_power(self) -> bool:
        """Whether a simulation should find its best launch power."""
        return False

    def _typical_eigenvalues(self) -> np.ndarray:
        """Those of the solitons in its symbols, if there are any: shape (symbols, K)."""
        return np.zeros((0, 0), complex)

    def _warn_of_lost_digits(self, grid: Grid) -> None:
        """If doubles are too few to make its pulses on this grid."""
        return

    def _received_points(self, digits: Array, errors: Array) -> Array:
        """For a plot, from a receiver's error vectors: in units of their root mean square."""
        raise NotImplementedError


class Channel(abc.ABC):
    """Carries a train of symbols from the transmitter to the receiver's samples.

    Attributes:
        z: the distance by which it evolves the spectra.
        pilot_spacing: if set, one slot in so many holds no data, but the symbol of digits 0.
    """

    z: float = 0.0
    pilot_spacing: int | None = None

    @abc.abstractmethod
    def transmit(
        self, key: Array, q: Complex[Array, "*P n"], system: "System"
    ) -> Complex[Array, "*P n"]:
        """The train as received. It is periodic, on the grid `system.train`.

        Args:
            key: a JAX random key.
            q: the train that the transmitter made.
            system: what the parts know of each other, such as `.grid`, `.train` and `.z`.
        """

    def launched(self, q: Complex[Array, "*P n"], system: "System") -> Complex[Array, "*P n"]:
        """The train as it enters the fiber, which sets the launch power. By default, as sent.

        Args:
            q: the train that the transmitter made, on `system.train`.
            system: what the parts know of each other, such as `.grid`, `.train` and `.z`.
        """
        return q

    def calibrate(self, key: Array, system: "System") -> Any:
        """Runs once, outside `jit`. `transmit` finds the result in `system.calibration`.

        Args:
            key: a JAX random key.
            system: what the parts know of each other, such as `.grid`, `.train` and `.z`.
        """
        return None

    def _bound_to(self, system: "System") -> Self:
        """With any function of the user's traced on the grid that it will meet."""
        return self

    # What a channel of ours tells about itself. A user's own tells nothing, and gets these answers.

    def _told_medium(self) -> Medium | None:
        """As a receiver should assume it."""
        return None

    def _launch_power_gain(self) -> float:
        """By which the launch power lies above that for which the pulses were made."""
        return 1.0

    def _model_grid(self, system: "System") -> Grid:
        """On which a receiver evaluates the `_told_medium`."""
        grid = system.transmitter.window(system.z)
        return grid if system.exact_sizes else on_ladder(grid)

    def _number_of_channels(self) -> int:
        return 1

    def _neighbor_spacing(self) -> float | None:
        """In frequency. It is None for a lone channel."""
        return None

    def _band_of_noise(self) -> float:
        """The band that a grid must hold, or else it limits the noise itself."""
        return 0.0

    def _psd_within(self, band: float) -> float:
        """The noise density at the receiver, or 0 unless the noise covers this band."""
        return 0.0

    def _has_best_power(self) -> bool:
        return False

    def _check_transmitter(self, transmitter: Transmitter) -> None:
        """Raise if it cannot carry such symbols."""
        return

    def _check_spectra(self, spectra: np.ndarray, dt: float, band: float) -> None:
        """Warn or raise if it would cut off these mean spectra, one for each place on the way."""
        return

    def _steps_of_calibration(self, calibration: Any) -> int | None:
        return None

    def _with_link(self, change: Callable[[Medium], Medium], purpose: str) -> Self:
        """The same channel around a changed link or noise model."""
        raise TypeError(f"{purpose} needs a Link or an OpticalChannel, and not your own Channel.")

    def _with_power_db(self, power_db: float) -> Self:
        raise TypeError("A sweep over power_db needs a Link or an OpticalChannel.")


class Receiver(abc.ABC):
    """Decides which symbols were sent.

    Attributes:
        pilots: how many known symbols `learn` gets. They are never counted as trials.
    """

    pilots: int = 0
    _is_first_order = False  # whether it judges solitons by their predicted covariance

    def observe(self, slots: Complex[Array, "N *P m"], system: "System") -> Any:
        """Arrays with a row for each slot of one train, in order. By default, the samples.

        Args:
            slots: the received samples, each on `system.grid`.
            system: what the parts know of each other, such as `.grid`, `.train` and `.z`.
        """
        return slots

    def learn(self, key: Array, observed: Any, sent: Any, system: "System") -> Any:
        """The weights for `scores`, from the pilots' rows and digits. Runs once, outside `jit`.

        Args:
            key: a JAX random key.
            observed: the rows that `observe` made.
            sent: the digits of the same symbols.
            system: what the parts know of each other, such as `.grid`, `.train` and `.z`.
        """
        return None

    @abc.abstractmethod
    def scores(self, observed: Any, weights: Any, system: "System") -> Float[Array, "N F M"]:
        """The log-likelihood of each value of each digit, with M = max(orders). NaN is failure.

        Args:
            observed: the rows that `observe` made.
            weights: what `learn` returned.
            system: what the parts know of each other, such as `.grid`, `.train` and `.z`.
        """

    def error_vectors(
        self, observed: Any, sent: Int[Array, "N F"], weights: Any, system: "System"
    ) -> Complex[Array, "N F"] | None:
        """Received minus sent points, in units of their root mean square. By default, none.

        Args:
            observed: the rows that `observe` made.
            sent: the digits of the same symbols.
            weights: what `learn` returned.
            system: what the parts know of each other, such as `.grid`, `.train` and `.z`.
        """
        return None

    def _transforms(self, system: "System") -> bool:
        """Whether `observe` uses `system.method`."""
        return True


def has_own_parts(*parts: Transmitter | Channel | Receiver | None) -> bool:
    return any(part is not None and is_foreign(part) for part in parts)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class System:
    """What the parts may know of each other.

    Attributes:
        grid: one slot, in the time of its own symbol.
        slots: how many make a train.
        reach: how many a symbol's pulse covers, an odd number.
        pilot_spacing: every so many slots hold the pulse `pilot`, from the first to the last.
        steps: the split steps that the user asked for, or None.
        method: the quickest forward transform whose error the channel's noise hides.
        exact_sizes: whether arrays have the least sizes that will do, and not those of the ladder.
    """

    transmitter: Transmitter
    channel: Channel
    grid: Grid
    slots: int = static()
    reach: int = static()
    z: float = static()
    pilot_spacing: int | None = static()
    pilot: Any = None
    steps: Any = None
    calibration: Any = None
    method: Integrator = DEFAULT_METHOD
    exact_sizes: bool = static(False)

    _operands = ("transmitter", "channel", "grid", "z", "pilot", "steps", "calibration", "method")

    def _for_programs(self, receiver: Receiver | None = None) -> Self:
        """As a compiled function should get it: with every real number as an operand.

        A user's own part may call NumPy on `grid.t` or `system.z`, so with one those stay plain.
        """
        system = dataclasses.replace(self, channel=self.channel._bound_to(self))
        if has_own_parts(self.transmitter, self.channel, receiver):
            return system
        if not self.exact_sizes:
            system = dataclasses.replace(system, transmitter=self.transmitter._on_ladder(self.grid))
        system = as_operands(system)
        return (
            dataclasses.replace(system, grid=self.grid) if self.transmitter._tabulated else system
        )

    @property
    def equation(self) -> Equation:
        return self.transmitter.equation

    @property
    def train(self) -> Grid:
        return dataclasses.replace(self._slots_wide(self.slots), center=0.0)

    @property
    def symbol_grid(self) -> Grid:
        return self._slots_wide(self.reach)

    def _slots_wide(self, count: int) -> Grid:
        slot = self.grid
        return dataclasses.replace(slot, n=count * slot.n, duration=count * slot.duration)

    @property
    def is_pilot(self) -> np.ndarray:
        places = np.arange(self.slots)
        return places < 0 if self.pilot_spacing is None else places % self.pilot_spacing == 0
