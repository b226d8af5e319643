"""The linear baseline."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Int

from jaxnft.base.tracing import on_host
from jaxnft.base.xla.operands import as_operands
from jaxnft.base.xla.split import abs2
from jaxnft.links.transmitters.carriers import sizing
from jaxnft.links.transmitters.carriers.bursts import Bursts
from jaxnft.scattering.integrators.methods import DEFAULT_METHOD, Integrator
from jaxnft.types.grid import Grid

_TAIL = 1e-6  # what a burst's window may cut off
_OVERSAMPLING = 2  # holds the mixing products that could fold back onto the carriers


class OFDM(Bursts):
    """Bursts with data in the ordinary spectrum, which is what `NFDM` becomes at low power.

    It takes the arguments of `NFDM` up to `equation`, and `NFDM.linear()` makes the one to compare
    with. Its receiver undoes the dispersion of the whole train, so no cyclic prefix is needed.

    Args:
        carriers, spacing, points, entropy, shape, roll_off: the carriers, as for `NFDM`.
        slot, guard, precompensation: their timing, the same.
        energy, power_dbm, fiber, equation: their power and polarizations, the same.

    >>> tx = nft.OFDM(4, 1.0, points=4, energy=1.0)
    >>> grid, digits = tx.window(), jnp.array([[0, 1, 2, 3]])
    >>> bool(jnp.allclose(tx.demodulate(tx.waveforms(digits, grid), grid)[0], tx.alphabet[0]))
    True
    """

    def _settle(self, resize: bool) -> None:
        self.amplitude = on_host(_amplitude(self._without_layout()))
        if resize:
            half, _ = sizing.extent(self, _spectrum, _TAIL)
            band = max(2 * self.comb.edge / math.pi, _OVERSAMPLING * self.comb.bandwidth)
            self.layout = dataclasses.replace(self.layout, half=half, dt=1 / band)

    def waveforms(self, digits: Int[Array, "N F"], grid: Grid) -> Complex[Array, "N *P n"]:
        return _waveforms(as_operands(self), self._checked_digits(digits), grid)

    def _read(self, q: Array, grid: Grid, z: Any, method: Integrator = DEFAULT_METHOD) -> Array:
        xi = self.comb.read_at(grid.duration)
        size = round(math.pi / (xi[1] - xi[0]) / grid.dt)
        if math.isclose(size * grid.dt * (xi[1] - xi[0]), math.pi):
            sums = jnp.fft.fft(q.conj(), size)[:, np.arange(xi.size) - xi.size // 2]
        else:
            sums = q.conj() @ np.exp(-2j * np.outer(np.arange(grid.n) * grid.dt, xi))
        return -grid.dt * sums / self._phase(xi, z, grid.t[0])[None]


def _spectrum(bursts: Bursts, u: Array, xi: np.ndarray, size: int) -> Array:
    return sizing.on_circle(u, size)


@jax.jit
def _amplitude(bursts: OFDM) -> Array:
    duration = sizing.ENERGY_PERIODS * bursts.comb.period
    u = bursts._typical_sum(bursts.comb.points(duration))
    return bursts.amplitude * jnp.sqrt(bursts.energy * duration * len(u) / abs2(u).sum())


@jax.jit
def _waveforms(bursts: OFDM, digits: Array, grid: Grid) -> Array:
    first, count = bursts._span(grid)
    xi = bursts.comb.points(count * grid.dt, min(bursts.comb.edge, 0.999 * np.pi / 2 / grid.dt))
    phase = bursts._phase(xi, bursts.distance, grid.t[0] + first * grid.dt)
    b = sizing.on_circle(bursts._sum(digits, xi) * phase[None, None], count)
    return bursts._placed(-jnp.fft.ifft(b).conj() / grid.dt, first, grid)
