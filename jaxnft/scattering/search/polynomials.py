"""a and b at thousands of complex x, in NumPy, which needs no fixed shapes.

A long segment's matrix is as smooth above the real line as on it. So it is computed once on
Chebyshev nodes, and then evaluated at any x by a matrix product, for some 3 % of a pass's cost.
Products carry their own scale, since a of many solitons is far below the smallest double.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy
from jax import Array

from jaxnft.base.xla.matrices import adjugate, dot
from jaxnft.dispatch.threads import in_parallel
from jaxnft.equations.base import Equation
from jaxnft.scattering.integrators import real_axis
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.real_axis import matrices_at_nodes

_NODES_AT_ONCE = 16  # one compiled shape serves every degree
_LENGTHS = (8, 16, 32, 64, 128)  # of segments, in cells
_MARGINS = (2, 4, 8)  # beyond the outermost x, in their greatest height
_LOSS = 8.0  # e-folds by which leaving the real line may magnify rounding
_PRODUCT_COST = 60  # of a segment, in coefficients
_PAIRS_AT_ONCE = 2**15  # of a segment and an x
_TAIL = 1e-13  # of the largest term: a fit whose last terms are larger is not used


class Region(NamedTuple):
    left: float
    right: float
    top: float

    def holds(self, x: np.ndarray) -> np.ndarray:
        return (self.left <= x.real) & (x.real <= self.right) & (x.imag <= self.top)


class Polynomials(NamedTuple):
    coefficients: np.ndarray  # (degree, 1 + P, 1 + P, segments)
    center: float
    radius: float
    length: int


def _cheapest(region: Region) -> tuple[int, int, float] | None:
    half = (region.right - region.left) / 2
    plans = []
    for length in _LENGTHS:
        for radius in (half + margin * region.top for margin in _MARGINS):
            count = -(-real_axis.degree_for(length * radius) // _NODES_AT_ONCE) * _NODES_AT_ONCE
            if count * np.arccosh((half + 1j * region.top) / radius).real <= _LOSS:
                plans.append(((count + _PRODUCT_COST) / length, length, count, radius))
    return min(plans)[1:] if plans else None


def fitted(q: Array, method: Integrator, equation: Equation, region: Region) -> Polynomials | None:
    """None if the region is too large for the cells."""
    if (plan := _cheapest(region)) is None:
        return None
    length, count, radius = plan
    center = (region.left + region.right) / 2
    nodes = center + radius * np.cos(np.pi * (np.arange(count) + 0.5) / count)
    at = functools.partial(matrices_at_nodes, q, method=method, equation=equation, length=length)
    values = np.concatenate([*in_parallel(at, nodes.reshape(-1, _NODES_AT_ONCE))], -1)
    series = scipy.fft.dct(equation.whole_matrix([*values.swapaxes(0, 1)]), axis=-1) / count
    series[..., 0] /= 2
    sizes = np.abs(series).max((0, 1, 2))
    if not sizes[-2:].max() < _TAIL * sizes.max():
        return None
    return Polynomials(np.ascontiguousarray(np.moveaxis(series, -1, 0)), center, radius, length)


def _matrices(table: Polynomials, x: np.ndarray) -> np.ndarray:
    """Shape (2, K, 1 + P, 1 + P, segments): the values, and their derivatives."""
    angle = np.arccos((x[:, None] - table.center) / table.radius)
    k = np.arange(len(table[0]))
    basis = np.concatenate(
        [np.cos(k * angle), k * np.sin(k * angle) / np.sin(angle) / table.radius]
    )
    flat = basis @ table.coefficients.reshape(k.size, -1)
    return flat.reshape(2, x.size, *table.coefficients.shape[1:])


def _times(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    product = later[..., :, :1, :] * earlier[..., :1, :, :]
    for i in range(1, later.shape[-2]):
        product += later[..., :, i : i + 1, :] * earlier[..., i : i + 1, :, :]
    return product


def _a(table: Polynomials, x: np.ndarray) -> np.ndarray:
    """a and a′ over a common scale, and the logarithm of that scale."""
    both = _matrices(table, x)
    cells = both.shape[-1] * table.length
    log_scale = np.zeros(x.size)
    while (count := both.shape[-1]) > 1:
        later = both[..., 1::2]
        earlier = both[..., : count - 1 : 2]
        product = _times(later, earlier[:1])
        product[1] += _times(later[0], earlier[1])
        sizes = (np.abs(product[0].real) + np.abs(product[0].imag)).max((1, 2))
        product *= 1 / sizes[:, None, None]
        log_scale += np.log(sizes).sum(1)
        both = np.concatenate([product, both[..., -1:]], -1) if count % 2 else product
    a, slope = both[:, :, 0, 0, 0]
    return np.stack([a, slope + 1j * cells * a, log_scale + 1j * cells * x])


def _in_groups(function: functools.partial[np.ndarray], x: np.ndarray, size: int) -> np.ndarray:
    groups = np.array_split(x, math.ceil(x.size / max(size, 1)))
    return np.concatenate([*in_parallel(function, groups, 1 if len(groups) == 1 else None)], -1)


def scaled_a(table: Polynomials, x: np.ndarray) -> np.ndarray:
    size = _PAIRS_AT_ONCE // table.coefficients.shape[-1]
    return _in_groups(functools.partial(_a, table), x, max(size, 8))


def _swept(matrices: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns (1 + P, columns, K) at every boundary, each of unit size, and their logarithms."""
    columns = np.empty((len(matrices) + 1, *first.shape, matrices.shape[-1]), complex)
    columns[0], sizes = first[..., None], np.ones((len(columns), matrices.shape[-1]))
    for i, matrix in enumerate(matrices, 1):
        following = _times(matrix, columns[i - 1])
        sizes[i] = np.abs(following).max((0, 1))
        columns[i] = following / sizes[i]
    return columns, np.log(sizes).cumsum(0)


def _log_b(table: Polynomials, x: np.ndarray) -> np.ndarray:
    """As `transfer.match` reads it: by least squares, where the two passes peak together.

    A last row holds the logarithm of that peak.
    """
    forward = np.ascontiguousarray(_matrices(table, x)[0].transpose(3, 1, 2, 0))
    size = forward.shape[1]
    own = np.arange(x.size)
    rows = [[forward[:, i, j] for j in range(size)] for i in range(size)]
    inverse: np.ndarray = np.array(adjugate(rows))
    inverse /= dot([*inverse[0]], [row[0] for row in rows])
    phi, log_phi = _swept(forward, np.eye(size)[:, :1])
    psi, log_psi = (v[::-1] for v in _swept(np.moveaxis(inverse, 2, 0)[::-1], np.eye(size)[:, 1:]))
    # A plane of ψ grows on past the soliton, so it takes χ to find that.
    log_chi = (
        _swept(forward[::-1].swapaxes(1, 2), np.eye(size)[:, :1])[1][::-1] if size > 2 else log_psi
    )
    meet = (log_phi + log_chi).argmax(0)
    weights = np.linalg.pinv(psi[meet, :, :, own]) @ phi[meet, :, :, own]
    gain = (log_phi - log_psi)[meet, own] - 1j * x * len(forward) * table.length
    log_peak = (log_phi + log_chi)[meet, own] - x.imag * len(forward) * table.length
    with np.errstate(divide="ignore"):
        return np.vstack([np.log(weights[..., 0].T) + gain, log_peak])


def log_b_and_peak(table: Polynomials, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln b (P, K), with time counted from the window's left edge; and ln of the largest |φ||χ|."""
    size = 16 * _PAIRS_AT_ONCE // table.coefficients.shape[-1]
    rows = _in_groups(functools.partial(_log_b, table), x, size)
    return rows[:-1], rows[-1].real
