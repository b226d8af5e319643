"""What fixes a real periodic signal, with its mean: Dirichlet's eigenvalues and norming constants.

For one base point, the auxiliary points μ_i and κ_i = ln|ψ′(end) / ψ′(start)| are coordinates on
all signals (Pöschel and Trubowitz, Inverse Spectral Theory, 1987). κ is to μ what b is to λ. A base
point on a crest would cut a soliton in two, whose halves have nearly the same μ. So it is the time
of the lowest sample. Energies are E times the period squared, for the signal less its mean.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnft.base.xla.derivatives import implicit_root
from jaxnft.base.xla.loops import map_batch
from jaxnft.equations.base import Equation
from jaxnft.scattering.integrators.transfer import Cells
from jaxnft.scattering.periodic import bands, hill
from jaxnft.scattering.periodic.bands import Sizes
from jaxnft.scattering.periodic.monodromy import resampled
from jaxnft.scattering.periodic.sweeps import meeting
from jaxnft.types.spectra import masked


def from_lowest(q: Array, cells: int) -> Array:
    """q dt² on so many cells, which start at the time of the lowest sample."""
    return resampled(q / cells, cells, (q.argmin() + 0.5) / q.size)


@functools.partial(jax.jit, static_argnames=("cells", "sizes"))
def prepared(
    q: Array, edges: Array, cells: int, sizes: Sizes, equation: Equation
) -> tuple[Cells, Array, Array, Array]:
    """What all groups share. The band edges are those of q itself, in its units."""
    # Seen from a trough, a soliton's μ lies just above its gap's lower edge.
    lower = lax.stop_gradient(jnp.nan_to_num(edges[1::2] + q.mean()))
    pieces, least, most = bands.prepared(from_lowest(q, cells), sizes, equation)
    return pieces, least, most, lower


@jax.jit
def in_group(
    cells: Cells, least: Array, most: Array, lower: Array, gaps: Array
) -> tuple[Array, Array]:
    """μ and κ. Gap 0 has none, and gets those of gap 1."""
    gaps = jnp.clip(gaps, 1, lower.size)
    table = hill.tabulated(cells, *bands.energy_range(gaps, least, most))
    near, settled = bands.find(lax.stop_gradient(table), gaps, least, most, lower[gaps - 1])
    points = implicit_root(lambda x: meeting(hill.pieces(table, x)).mismatch, near[:, 0])
    log_slopes = meeting(hill.pieces(table, points)).log_slopes
    return masked(settled[:, 0], points), masked(settled[:, 0], log_slopes)


@functools.partial(jax.jit, static_argnames=("cells", "sizes"))
def search(
    q: Array, edges: Array, cells: int, sizes: Sizes, equation: Equation
) -> tuple[Array, Array]:
    """Of shape (..., groups, gaps in each), from gap 0."""

    def one(q: Array, edges: Array) -> tuple[Array, Array]:
        shared = prepared(q, edges, cells, sizes, equation)
        return lax.map(lambda gaps: in_group(*shared, gaps), bands.gap_groups(sizes.modes))

    return map_batch(one, q.shape[:-1], 1, q, edges)
