"""The two ends of a field on a background: their phases, their free waves, and whether they rest.

Outside its window the field is held at q± = ρ exp(jθ±). There the scattering problem has the waves

    (1, −jκq*/z) exp(−jζt)  and  (−jq/z, 1) exp(jζt),  with ζ² = λ² + κρ² and z = λ + ζ.

See Faddeev and Takhtajan, Hamiltonian Methods in the Theory of Solitons (1987), for κ = −1, and
Biondini and Kovačič, J. Math. Phys. 55, 031506 (2014), for κ = +1.
All here takes NumPy's arrays or JAX's.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxnft.base.xla.arrays import EitherArray, Number, namespace
from jaxnft.base.xla.split import abs2

MARGIN = 32  # cells of the held field at each end, which is more than the interpolation reaches
AT_BRANCH_POINT = 1e-7  # |ζ| / ρ, which is then rounding
# Of ρ, the least Im ζ that counts as an eigenvalue's. What an end lacks to rest moves a resonance
# off the branch point by a few times as much, so the floor rises with that.
LEAST_FLOOR = 1e-4
_HIGHEST_FLOOR = 0.02
_FLOOR_FACTOR = 10.0
_SHARE = 32  # each end is the mean of the outer n / 32 samples
_PARTS = 4  # of an end, whose means show what noise does to its own
_SMOOTH = 2e-3  # second differences with less than this share of the variance are not noise's
_STRAIGHT = 1e-3  # of its whole change: how far a plane wave may stray, where a tail does more
_DEVIATIONS = 6.0  # that noise may explain


def upper_root(x: Any, shift: Any) -> Any:
    """√(x² + shift²) above the real line; on it, with the sign of Re x."""
    xp = namespace(x, shift)
    square = x * x + shift * shift  # as a product of two factors, it could round off the real line
    root = xp.sqrt(square + 1e-60 * (square == 0))  # a stand-in may fall on the branch point
    is_below = (root.imag < 0) | ((root.imag == 0) & (x.real < 0))
    return xp.where(is_below, -root, root)


def wavenumber(lam: Any, level: Number, sign: int) -> Any:
    """ζ. Its imaginary part is the rate at which an eigenfunction decays."""
    return upper_root(lam + 0j, level if sign > 0 else 1j * level)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Ends:
    """In sample units, for a field whose left end has the phase 0."""

    level: Any  # q₋ = ρ
    right: Any  # q₊
    sign: int = dataclasses.field(metadata={"static": True})

    def wavenumber(self, x: Any) -> Any:
        return wavenumber(x, self.level, self.sign)

    def free_solutions(self, x: Any) -> tuple[Any, Any, Any]:
        """As `Equation.free_solutions`."""
        xp = namespace(x, self.level)
        zeta = self.wavenumber(x)
        z = x + zeta
        determinant = 2 * zeta / z
        one = xp.ones_like(z)
        phi = xp.stack([one, -1j * self.sign * self.level / z])
        return phi, xp.stack([one, 1j * self.right / z]) / determinant[None], determinant

    def outgoing(self, column: Any, x: Any) -> Any:
        """The two waves that φ ends in, from the first column of the transfer matrix at real x."""
        (_, incoming), chi, determinant = self.free_solutions(x)
        # φ at the right edge. The matrix is [[A, −κB*], [B, A*]], and φ starts as (1, incoming).
        first = column[0] - self.sign * column[1].conj() * incoming
        second = column[1] + column[0].conj() * incoming
        # χ reads the share of the first wave. The row that reads the second follows by symmetry.
        passing = chi[0] * first + chi[1] * second
        scattered = second / determinant - self.sign * chi[1].conj() * first
        return namespace(column).stack([passing, scattered])


def wavenumber_beyond(ends: Ends | None, x: Any) -> Any:
    """In sample units. A pulse that vanishes has no ends, and there it is x itself."""
    return x if ends is None else ends.wavenumber(x)


def end_size(n: int) -> int:
    """How many samples each end is the mean of."""
    return min(_PARTS * max(n // (_PARTS * _SHARE), 2), n // 2)


def end_means(q: EitherArray) -> tuple[Any, Any]:
    size = end_size(q.shape[-1])
    return q[..., :size].mean(-1), q[..., -size:].mean(-1)


def direction(z: Any) -> Any:
    """z / |z|, and 1 for 0."""
    xp = namespace(z)
    z = xp.where(z == 0, 1, z)
    return z / xp.sqrt(abs2(z))


class Unrest(NamedTuple):
    """For each field, as a share of ρ."""

    off_level: Any  # how far an end's size is from ρ
    moving: Any  # how much an end still changes
    noise: Any  # how much of either noise may explain

    @property
    def seen(self) -> Any:
        return namespace(self.moving).maximum(self.off_level, self.moving)

    @property
    def floor(self) -> Any:
        return namespace(self.moving).clip(_FLOOR_FACTOR * self.seen, LEAST_FLOOR, _HIGHEST_FLOOR)

    @property
    def beyond_noise(self) -> Any:
        return namespace(self.moving).maximum(self.seen - self.noise, 0)


def unrest(q: EitherArray, level: Number) -> Unrest:
    """For fields (..., n), from each end and the stretch next to it."""
    xp = namespace(q, level)
    part = min(end_size(q.shape[-1]), q.shape[-1] // 4) // _PARTS
    reach = 2 * _PARTS * part
    stretches = xp.stack([q[..., :reach], q[..., : -reach - 1 : -1]])
    parts = stretches.reshape(*stretches.shape[:-1], -1, part).mean(-1)
    outer = parts[..., :_PARTS].mean(-1)
    inner = parts[..., _PARTS:].mean(-1)

    def noise_in(values: Any) -> Any:
        """The variance of white noise, which has 6 times as much in its second differences."""
        return abs2(xp.diff(values, 2)).mean((0, -1)) / 6

    spread = abs2(stretches - outer[..., None])
    is_smooth = noise_in(stretches) < _SMOOTH * spread.mean((0, -1))
    in_a_part = xp.maximum(noise_in(parts), noise_in(stretches) / part)
    wandering = xp.where(is_smooth, spread[..., : reach // 2].max((0, -1)), 0)
    return Unrest(
        off_level=xp.maximum(*(abs(abs(end) / level - 1) for end in outer)),
        moving=xp.sqrt(xp.maximum(abs2(outer - inner).max(0), wandering)) / level,
        noise=xp.where(is_smooth, 0, _DEVIATIONS * xp.sqrt(in_a_part / _PARTS) / level),
    )


def is_modulated(q: EitherArray) -> Any:
    """Whether the power swings alike all along the field, as that of Akhmediev's breather does."""
    xp = namespace(q)
    power = abs2(q[..., : q.shape[-1] // 4 * 4])
    swings = power.reshape(*q.shape[:-1], 4, -1).var(-1)
    noise = (xp.diff(power, 2) ** 2).mean(-1) / 6
    return swings.min(-1) > xp.maximum(
        swings.max(-1) / 10, 10 * noise + (1e-6 * power.mean(-1)) ** 2
    )


def _turn_rate(ends: np.ndarray) -> float:
    """The angle from each sample to the next that fits both rows."""
    angle = 0.0
    # Each longer lag is more exact, and the shorter ones tell how many whole turns it spans.
    for lag in np.unique(np.geomspace(1, 2 * ends.shape[1] // 3, 8).round().astype(int)):
        overlap = (ends[:, lag:] * ends[:, :-lag].conj()).sum()
        angle += np.angle(overlap * np.exp(-1j * angle * lag)) / lag
    return float(angle)


def frequency_offset(q: np.ndarray) -> float:
    """For one known field, the angle by which its background turns from sample to sample.

    It is read from the longest ends that are plane waves, and is 0 if noise can explain it.
    """
    for part in filter(None, (q.size // 32, q.size // 64, q.size // 128, q.size // 256)):
        size = 2 * _PARTS * part
        ends = np.stack([q[:size], q[-size:]])
        angle = _turn_rate(ends)
        ends = ends * np.exp(-1j * angle * np.arange(size))[None]
        scatter = ends.reshape(2, -1, part).mean(-1).var(-1).mean()
        noise = abs2(np.diff(ends, 2)).mean() / 6 / part
        change = abs(angle) * size * abs(ends).mean()
        if scatter < 10 * noise + (_STRAIGHT * change) ** 2:
            return angle if change > 3 * max(scatter, noise) ** 0.5 + 1e-12 else 0.0
    return 0.0


def ramp(q: EitherArray, size: int) -> Any:
    """The line from one end's value to the other's, on `size` cells. Without it, q is periodic."""
    left, right = end_means(q)
    share = ((np.arange(size) + 0.5) / size)[(None,) * (q.ndim - 1)]
    return (right - left)[..., None] * share
