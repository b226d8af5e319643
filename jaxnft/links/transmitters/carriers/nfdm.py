"""Bursts with data in the continuous spectrum."""

import dataclasses
import math
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Int

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.base.xla.loops import fast_length, map_batch
from jaxnft.base.xla.matrices import hermitian_solve
from jaxnft.base.xla.operands import as_operands
from jaxnft.base.xla.split import abs2
from jaxnft.links.parts import Channel
from jaxnft.links.transmitters import shaping
from jaxnft.links.transmitters.carriers import maps, noise, power, sizing
from jaxnft.links.transmitters.carriers.bursts import Bursts
from jaxnft.links.transmitters.carriers.ofdm import OFDM
from jaxnft.links.transmitters.product import ProductConstellation
from jaxnft.scattering.continuous import trace_formula
from jaxnft.scattering.discrete import roots
from jaxnft.scattering.discrete.newton import Guesses
from jaxnft.scattering.integrators import real_axis
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.synthesis.darboux.dressing import with_solitons
from jaxnft.synthesis.inverse import kicks
from jaxnft.types.covariance import CARRIERS, labels
from jaxnft.types.grid import Grid
from jaxnft.types.link import Medium
from jaxnft.types.spectra import masked
from jaxnft.types.status import Status

_PADDING = 4  # zeros on either side of a slot, which keep its two cut edges apart
_KICKS_AT_ONCE = 2**14  # to stay in cache
# They keep the reader's weights finite where |u| is 0, and above 0 where it is huge.
_FAINT, _LEAST_WEIGHT = 1e-9, 1e-6


class NFDM(Bursts):
    """Bursts whose carriers add up to u(ξ), which a map turns into b(ξ) or b/a.

    The ξ grid, the window and the oversampling are chosen here, for the `accuracy_db`.

    Args:
        carriers: how many there are in each polarization.
        spacing: between them, in ξ. That is π times their distance in cycles per unit time.
        points: the size of a Gray-coded QAM, or your own points in the order of their bit labels.
        entropy: the bits in one point, as for `QAM`. By default all points are equally likely.
        shape: "sinc", "raised-cosine", "flat-top", or a function of an array of offsets from a
            carrier's center, in spacings.
        roll_off: that of the raised cosine.
        slot: the time from one burst to the next. With no slot or guard, each is sent alone.
        guard: instead, how much longer a slot is than π / spacing.
        precompensation: the distance z whose phase exp(4jξ²z) the transmitter takes off; the
            receiver takes off the rest. Half of the link's needs the least guard.
        energy: the mean ∫‖q‖² dt of a burst.
        power_dbm: instead, the mean launch power. It needs a `fiber` and a slot.
        fiber: the `Fiber` whose units these are.
        equation: `NLSE()` or `Manakov()`; by default, the fiber's. If it is defocusing, b and
            b/a trade places in what is said of the maps.
        spectrum: "b" or "b/a", which gets the phase of u.
        mapping: "exp" for |b|² = 1 − exp(−|u|²), "tanh" for |b| = tanh|u|, or "ratio" for
            |b/a| = |u|. With None the spectrum is u itself. "rings" is that for b, with the
            points moved until each has the energy that it would have on a linear carrier.
        solitons: a `ProductConstellation` to add on top. Its digits come last.
        accuracy_db: the error of the symbols, back to back. In a slot, it is no finer than
            30 dB below the tails that the slot cuts off.
        layout: the keywords above that `OFDM` has too.

    Attributes:
        points, gains, predistortion, shift, companding: what `train_carriers` learns.
        probabilities: those of the points, or None if they are equal. It can learn these too.
        outcome: what it gained.
        depth: the greatest −ln|a|² in a sample of bursts.

    >>> tx = nft.NFDM(4, 1.0, points=4, energy=1.0)
    >>> grid, digits = tx.window(), jnp.array([[0, 1, 2, 3]])
    >>> symbols = tx.demodulate(tx.waveforms(digits, grid), grid)
    >>> bool(jnp.allclose(symbols[0], tx.alphabet[0], atol=1e-4))
    True
    """

    _is_nonlinear = True

    def __init__(
        self,
        carriers: int,
        spacing: float,
        *,
        spectrum: Literal["b", "b/a"] = "b",
        mapping: Literal["exp", "tanh", "ratio", "rings"] | None = "exp",
        solitons: ProductConstellation | None = None,
        accuracy_db: float = -80.0,
        **layout: Any,
    ) -> None:
        maps.chosen(mapping, spectrum)
        if not isinstance(solitons, ProductConstellation | None):
            raise TypeError(
                f"solitons must be a ProductConstellation, got {type(solitons).__name__}."
            )
        checks.require("accuracy_db", accuracy_db, lambda x: -100 <= x <= -20, "lie in −100 to −20")
        self.spectrum = spectrum
        self.mapping = mapping
        self.solitons = None if solitons is None else solitons._checked()
        self.accuracy_db = np.float64(accuracy_db)
        self.companding = np.float64(1)
        self.delay: Any = np.float64(0)
        self.depth: Any = np.float64(0)
        super().__init__(carriers, spacing, **layout)

    @property
    def _map(self) -> maps.Map:
        return maps.chosen(self.mapping, self.spectrum, self.equation.focusing)

    @property
    def orders(self) -> tuple[int, ...]:
        return super().orders + (self.solitons.orders if self.solitons else ())

    def bits(self, digits: Array) -> Array:
        if self.solitons is None:
            return digits
        own, rest = jnp.split(digits, [self.gains.size], axis=1)
        return jnp.concatenate([own, self.solitons.bits(rest)], axis=1)

    def _priors(self) -> Any:
        own = super()._priors()
        if self.solitons is None or (own is None and self.solitons.probabilities is None):
            return own
        own = shaping.uniform(super().orders) if own is None else own
        return self._joined(own, shaping.priors(self.solitons))

    def _joined(self, *tables: Any) -> Array:
        """The rows of the carriers' digits and of the solitons', padded to one width."""
        width = max(self.orders)
        return jnp.concatenate([jnp.pad(t, ((0, 0), (0, width - t.shape[1]))) for t in tables])

    @property
    def alphabet(self) -> Complex[Array, "F M"]:
        """What `demodulate` should return for each value of each digit. A row has unit power."""
        if self.solitons is None:
            return super().alphabet
        b = jnp.asarray(self.solitons.b).reshape(len(self.solitons.orders), -1)
        of_solitons = b[:, : max(self.orders)] / self._soliton_units()[:, None]
        return self._joined(super().alphabet, of_solitons)

    def _soliton_units(self) -> Array:
        assert self.solitons is not None
        _, b = self.solitons.spectra(jnp.asarray(self.solitons._typical()))
        return jnp.sqrt(abs2(b).mean(0)).ravel()

    def linear(self) -> OFDM:
        """The `OFDM` with the same carriers, points, slots, pre-compensation and power."""
        comb = self.comb
        layout = self.layout
        twin = OFDM(
            comb.count,
            comb.spacing,
            points=self.points,
            shape=comb.shape,
            roll_off=comb.roll_off,
            slot=layout.slot,
            precompensation=layout.precompensation,
            energy=self.energy,
            equation=self.equation,
        )
        twin.layout = dataclasses.replace(twin.layout, watts=layout.watts)
        is_shaped = self.probabilities is not None
        return twin.replace(probabilities=self.probabilities) if is_shaped else twin

    def _trainable(self) -> tuple[str, ...]:
        return super()._trainable() + (() if self._map.bounded else ("companding",))

    def _typical_eigenvalues(self) -> np.ndarray:
        if self.solitons is None:
            return super()._typical_eigenvalues()
        return self.solitons._typical_eigenvalues()

    def _settle(self, resize: bool) -> None:
        power.settle(self, resize)

    def _scaled(self, symbols: Array) -> Array:
        amplitudes = super()._scaled(symbols)
        if self.mapping != "rings":
            return amplitudes
        powers = abs2(amplitudes) + maps.TINY
        return amplitudes * jnp.sqrt(maps.ring_powers(powers, self.comb) / powers)

    def _depth(self, powers: Array) -> Array:
        return self._map.depth(maps.companded(powers, self.companding))

    def _blaschke(self, xi: np.ndarray) -> Array:
        if self.solitons is None:
            return jnp.ones(xi.size)
        return trace_formula.blaschke(self.solitons.eigenvalues, jnp.asarray(xi))

    def _spectrum(self, u: Array, xi: np.ndarray, size: int) -> tuple[Array, Array]:
        """b (P, size) and the a without solitons, on the circle, from u at the comb's points."""
        powers = abs2(u).sum(0) + maps.TINY
        depth = self.equation.sign * self._depth(powers)
        a = kicks.outer(sizing.on_circle(-depth / 2, size))
        b = u * jnp.sqrt(-self.equation.sign * jnp.expm1(-depth) / powers)[None]
        if self.spectrum == "b":
            return sizing.on_circle(b, size), a
        turn = jnp.exp(-1j * trace_formula.hilbert(depth / 2)) * self._blaschke(xi)
        return sizing.on_circle(b * turn[None], size), a

    def _phase(self, xi: np.ndarray, z: Any, time: Any = 0.0) -> Array:
        return super()._phase(xi, z, time - self.delay)

    def waveforms(self, digits: Int[Array, "N F"], grid: Grid) -> Complex[Array, "N *P n"]:
        return _waveforms(as_operands(self), self._checked_digits(digits), grid)

    def _unmapped(self, a: Array, b: Array) -> Array:
        """u (P, ...) with the phases of the way still on it."""
        powers = abs2(b).sum(0) + maps.TINY
        depth = jnp.log1p(powers / abs2(a) if self.equation.focusing else powers)
        given = maps.expanded(self._map.power(depth), self.companding)
        turn = 1 if self.spectrum == "b" else a.conj() * lax.rsqrt(abs2(a))
        return b * (jnp.sqrt(given / powers) * turn)[None]

    def _scattered(
        self, q: Array, grid: Grid, method: Integrator = DEFAULT_METHOD
    ) -> tuple[Array, Array]:
        xi = self.comb.read_at(grid.duration)
        samples, status = roots.screen(_padded(q) * grid.dt, DEFAULT_METHOD.reach)
        x = xi * grid.dt
        a, b = real_axis.fast(samples, jnp.asarray(x), method, self.equation, 1.02 * x[-1])
        b *= np.exp(-2j * xi * (grid.start - _PADDING * grid.dt))[None]
        return a, masked(status == Status.OK, b)

    def _read(self, q: Array, grid: Grid, z: Any, method: Integrator = DEFAULT_METHOD) -> Array:
        phase = self._phase(self.comb.read_at(grid.duration), z)
        return self._unmapped(*self._scattered(q, grid, method)) / phase[None]

    def _reader(self, u: Array, grid: Grid) -> Array:
        """Noise turns (a, b) about alike in all directions, and the map then magnifies it."""
        powers = abs2(u).sum(0) + _FAINT
        powers = jnp.minimum(powers, 1 - _FAINT) if self._map.bounded else powers
        depth, slope = jax.jvp(self._depth, (powers,), (jnp.ones_like(powers),))
        radial = jnp.expm1(depth) / (powers * slope**2)
        around = powers / -jnp.expm1(-depth) * (1 if self.spectrum == "b" else jnp.exp(depth))
        shapes = self.comb.values(self.comb.read_at(grid.duration))
        weighted = jnp.conj(shapes) * (1 / (radial + around) + _LEAST_WEIGHT)[None]
        return hermitian_solve(weighted @ shapes.T, weighted).T

    def _soliton_symbols(self, q: Array, grid: Grid, z: Any) -> Array:
        if self.solitons is None:
            return jnp.zeros(0, complex)
        lam = lax.stop_gradient(self.solitons.eigenvalues)
        dt = grid.dt
        equation = self.equation
        zeros = roots.from_guesses(_padded(q) * dt, Guesses(lam * dt), DEFAULT_METHOD, equation)
        found = roots.in_physical_units(zeros, grid.start - _PADDING * dt, dt, equation)
        # An eigenvalue's error grew along the way, so on average half of it has turned b.
        back = jnp.exp(-2j * (lam**2 + found.eigenvalues**2) * z)
        return (found.b * equation.spread(back)).ravel() / self._soliton_units()

    def _symbols(self, q: Array, grid: Grid, z: Any, method: Integrator = DEFAULT_METHOD) -> Array:
        return jnp.append(super()._symbols(q, grid, z, method), self._soliton_symbols(q, grid, z))

    @labels(CARRIERS)
    def covariance(
        self,
        digits: ArrayInput,
        channel: Channel | Medium,
        *,
        derivative: Literal["analytic", "autodiff"] = "analytic",
    ) -> Float[Array, "2F 2F"]:
        """That of the carriers' (Re, Im) from `demodulate`, for one burst, to first order.

        It sums each amplifier's noise through the noise map of the burst at that amplifier. It
        knows no neighbors, filters or lasers.

        Args:
            digits: those of the burst, shape (F,).
            channel: a noise model, a `Link` or an `OpticalChannel`.
            derivative: as for `noise_map`.
        """
        return noise.of_carriers(self, self._checked_digits(digits), channel, derivative)


def _padded(q: Array) -> Array:
    return jnp.pad(q, ((0, 0), (_PADDING, _PADDING)))


def _resampled(q: Array, count: int) -> Array:
    spectrum = jnp.fft.fft(q)
    kept = jnp.concatenate([spectrum[:, : count - count // 2], spectrum[:, -(count // 2) :]], -1)
    return jnp.fft.ifft(kept)


@jax.jit
def _waveforms(bursts: NFDM, digits: Array, grid: Grid) -> Array:
    first, count = bursts._span(grid)
    equation = bursts.equation
    duration = count * grid.dt
    start = grid.start + first * grid.dt
    n = fast_length(max(count, math.ceil(duration / bursts.layout.step)))
    xi = bursts.comb.points(2 * duration)
    phase = bursts._phase(xi, bursts.distance, start + grid.dt / 2 + duration * (1 - 1 / n))

    def one(u: Array, digits: Array) -> Array:
        b, a = bursts._spectrum(u * phase[None], xi, 2 * n)
        q = _resampled(kicks.from_circle(b, a, n, equation.sign), count) / grid.dt
        if bursts.solitons is None:
            return q
        lam, values = bursts.solitons.after(bursts.distance).spectra(
            digits[None, bursts.gains.size :]
        )
        dressed, _ = with_solitons(
            equation.without_axis(q), lam[0], values[0], start, grid.dt, equation
        )
        return equation.with_axis(dressed)

    q = map_batch(one, digits.shape[:1], _KICKS_AT_ONCE // n, bursts._sum(digits, xi), digits)
    return bursts._placed(q, first, grid)
