"""A linear system written as a user would: its error rates have closed forms."""

import jax.numpy as jnp
import numpy as np

import jaxnft as nft

SLOT = 8.0


def shape(t):
    return np.pi**-0.25 * np.exp(-(t**2) / 2)  # of unit energy


class Qpsk(nft.Transmitter):
    """Gaussian pulses, with a digit for each polarization."""

    def __init__(self, height=1.0, equation=None):
        self.height, self.equation = height, equation or nft.NLSE()
        self.orders = (4,) * self.equation.polarizations

    def waveforms(self, digits, grid):
        q = self.height * 1j ** digits[..., None] * shape(grid.t)[None, None]
        return q if self.equation.shape else q[:, 0]

    def window(self, z=0.0):
        return nft.Grid(32, 16.0)


class MatchedFilter(nft.Receiver):
    def observe(self, slots, system):
        return (slots @ shape(system.grid.t) * system.grid.dt).reshape(len(slots), -1)

    def scores(self, observed, weights, system):
        return 20 * (observed[..., None] * (-1j) ** np.arange(4)[None, None]).real

    def error_vectors(self, observed, sent, weights, system):
        return observed - 1j**sent


class PhaseLearner(MatchedFilter):
    pilots = 512

    def learn(self, key, observed, sent, system):
        return jnp.mean(observed * (-1j) ** sent)

    def scores(self, observed, weights, system):
        return super().scores(observed / weights, None, system)


class Turning(nft.Channel):
    def __init__(self, angle, noise):
        self.angle, self.noise = angle, noise

    def transmit(self, key, q, system):
        return q * jnp.exp(1j * self.angle) + self.noise.sample(key, system.train)
