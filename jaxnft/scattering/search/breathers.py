"""The eigenvalues of a focusing field on a background, as a row of `SOLVERS`.

In the variable ζ they are zeros in a whole half plane, as a vanishing pulse's are in λ. So the same
Newton's method serves. A search counts them (`contour.py`), and finds one after the other, each
with the earlier ones divided out. All is in sample units.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jaxnft.base.xla.split import abs2
from jaxnft.equations.base import Equation
from jaxnft.equations.ends import LEAST_FLOOR, Ends, is_modulated, unrest
from jaxnft.scattering.discrete import newton, roots
from jaxnft.scattering.discrete.blaschke import SIMPLE_FROM, neighbors
from jaxnft.scattering.discrete.evaluation import BySegments, Evaluation
from jaxnft.scattering.discrete.newton import HARMLESS, Background, Guesses, Roots
from jaxnft.scattering.integrators.methods import Integrator
from jaxnft.scattering.integrators.transfer import Cells, prepare
from jaxnft.scattering.sampling import EDGE_LEVEL
from jaxnft.scattering.search import contour
from jaxnft.scattering.search.contour import Winding, eigenvalue_at
from jaxnft.scattering.search.evidence import usual_order
from jaxnft.scattering.search.locate import Attempt, Census, slot_statuses
from jaxnft.types.spectra import DiscreteSpectrum, Evidence
from jaxnft.types.status import Status, first_status

_SPREAD = 48  # starting points, besides the walkers' own
_NEAR = 8.0  # |ζ| times the window: so near a point, the field beyond the window decides
_TAILS = 0.1  # the area of such tails, times half the window, from which they do
_FOUND = np.array([Status.OK, Status.DOUBLE_EIGENVALUE, Status.ILL_CONDITIONED])


class _InWavenumber(NamedTuple):
    """An `Evaluator` whose variable is ζ."""

    pulse: BySegments
    ends: Ends

    @property
    def size(self) -> int:
        return self.pulse.size

    def blank(self, count: int) -> PyTree:
        return self.pulse.blank(count)

    def at(self, zeta: Array, solutions: PyTree, active: Array) -> Evaluation:
        x = eigenvalue_at(zeta, self.ends)
        found = self.pulse.at(x, solutions, active)
        return found._replace(
            slope=found.slope * zeta / x,
            moved=lambda step: found.moved(eigenvalue_at(zeta + step, self.ends) - x),
        )

    def read(self, zeta: Array, solutions: PyTree) -> tuple[Array, Array]:
        return self.pulse.read(eigenvalue_at(zeta, self.ends), solutions)


def _ends_of(cells: Cells) -> Ends:
    assert cells.ends is not None
    return cells.ends


def _zeros_near(
    cells: Cells, zeta: Array, status: Array, reach: float, others: Background
) -> Roots:
    pulse = _InWavenumber(BySegments(cells), _ends_of(cells))
    return newton.iterate(pulse, Guesses(zeta), status, reach, others)


def _as_eigenvalues(found: Roots, ends: Ends) -> Roots:
    x = eigenvalue_at(found.x, ends)
    return found._replace(x=x, slope=found.slope * x / found.x)


class _Surroundings(NamedTuple):
    """What the window's ends leave in doubt."""

    floor: Array  # the least Im ζ that counts
    near: Array  # see `_NEAR`
    is_restless: Array
    is_periodic: Array
    has_long_tails: Array

    @classmethod
    def of(cls, q: Array, cells: Cells) -> "_Surroundings":
        level = _ends_of(cells).level
        own = cells.equation.without_margin(q[0])
        state = unrest(own, level)
        is_restless = state.beyond_noise > EDGE_LEVEL
        return cls(
            floor=state.floor * level,
            near=jnp.minimum(_NEAR / own.size, level / 2),
            is_restless=is_restless,
            is_periodic=is_restless & is_modulated(own),
            # Peregrine's fall as 1 / t², so no window is long enough for them.
            has_long_tails=state.beyond_noise * (level * own.size / 2) ** 2 > _TAILS,
        )

    def judged(self, found: Roots, ends: Ends) -> Roots:
        """With a status for the zeros that stand for points of the cut."""
        zeta = found.x
        has_sunk = found.status == Status.LEFT_HALF_PLANE
        is_zero = jnp.isin(found.status, _FOUND)
        is_low = has_sunk | (is_zero & self.is_restless & (zeta.imag < self.near))
        is_near = jnp.abs(zeta) < self.near
        status = first_status(
            (is_near & (has_sunk | (is_zero & self.has_long_tails)), Status.BRANCH_POINT),
            (is_low & (jnp.abs(zeta.real) < ends.level), Status.ON_THE_CUT),
            otherwise=found.status,
        )
        return found._replace(status=status)


def iterate(
    q: Array,
    guesses: Guesses,
    status: Array,
    method: Integrator,
    equation: Equation,
    background: None,
) -> Roots:
    """What `roots.iterate` is to a vanishing pulse. No survey's `background` steers guesses."""
    q = lax.stop_gradient(q)
    cells = prepare(q, method, equation)
    ends = _ends_of(cells)
    found = _zeros_near(cells, ends.wavenumber(guesses.x), status, method.reach, None)
    return _as_eigenvalues(_Surroundings.of(q, cells).judged(found, ends), ends)


@functools.partial(jax.jit, static_argnames="attempt")
def count(q: Array, dt: float, method: Integrator, equation: Equation, attempt: Attempt) -> Census:
    q, status = roots.screened_parts(q, dt, attempt.parts, method, equation)
    fixed = lax.stop_gradient(q)
    cells = prepare(fixed, method, equation)
    around = _Surroundings.of(fixed, cells)
    seen = contour.winding(fixed[0], cells, _ends_of(cells), around.floor)
    total = jnp.where(status == Status.OK, jnp.maximum(seen.zeros, 0), 0)
    return Census(q, status, total, (seen, around))


def _starts(seen: Winding, peak: Array) -> Array:
    """Above the place where each walker saw a turn the quickest, and then all over."""
    # Below a zero of the height η, |d ln a / dζ| is 1 / η, or with a mirrored pole 2 / η.
    heights = jnp.clip(1.5 / jnp.abs(seen.rates), 2 * seen.sharpest.imag, peak)
    # Multiples of irrational numbers fill a square evenly. Most eigenvalues lie near its middle.
    across, up = np.outer([0.7548777, 0.5698403], np.arange(_SPREAD) + 0.5) % 1
    spread = seen.reach * (2 * across - 1) ** 3 + 1j * peak * 0.02**up
    return jnp.concatenate([seen.sharpest.real + 1j * heights, spread])


class _Hunt(NamedTuple):
    zeros: Roots  # in ζ
    filled: Array
    is_spent: Array  # for each start


def _hunted(cells: Cells, starts: Array, floor: Array, wanted: Array, reach: float) -> Roots:
    """As many zeros above the floor as slots are OK in `wanted`."""
    slots = wanted.size
    groups = starts.reshape(-1, contour.WALKERS)
    rates = lax.map(lambda zeta: contour.values_at(cells, _ends_of(cells), zeta).rate, groups)

    def attempt(hunt: _Hunt) -> _Hunt:
        known = hunt.zeros.x
        is_known = jnp.arange(slots) < hunt.filled

        def others(zeta: Array) -> Array:
            return neighbors(zeta, known, is_known[None])

        # The start from which Newton's step is the shortest, for its height.
        promise = jnp.nan_to_num(jnp.abs(rates.ravel() - others(starts)) * starts.imag)
        best = jnp.where(hunt.is_spent, -1, promise).argmax()
        found = _zeros_near(cells, starts[best, None], jnp.zeros(1, jnp.int32), reach, others)
        zeta = found.x[0]
        is_again = (is_known & (abs2(known - zeta) < (SIMPLE_FROM * zeta.imag) ** 2)).any()
        is_new = jnp.isin(found.status[0], _FOUND) & (zeta.imag > floor)
        is_new &= ~is_again | (found.status[0] == Status.DOUBLE_EIGENVALUE)
        slot = jnp.where(is_new, hunt.filled, slots)
        zeros = jax.tree.map(
            lambda old, new: old.at[slot].set(new[0], mode="drop"), hunt.zeros, found
        )
        return _Hunt(zeros, hunt.filled + is_new, hunt.is_spent.at[best].set(~is_new))

    one = jnp.ones(slots, complex)
    missing = first_status((wanted == Status.OK, Status.NOT_CONVERGED), otherwise=wanted)
    blank = Roots(HARMLESS * one, one[:, None], jnp.zeros(slots, int), one, missing, one.real)
    return lax.while_loop(
        lambda hunt: (hunt.filled < (wanted == Status.OK).sum()) & ~hunt.is_spent.all(),
        attempt,
        _Hunt(blank, jnp.array(0), jnp.zeros(starts.size, bool)),
    ).zeros


def _on_the_line(seen: Winding, around: _Surroundings, ends: Ends) -> Array:
    """Re ζ of a zero on the continuous spectrum, or NaN. A resonance does not count."""
    steps = -1 / seen.rates
    zeros = seen.sharpest + steps
    is_on = (jnp.abs(steps) < 3 * around.floor) & (jnp.abs(zeros) > around.near)
    is_on &= jnp.abs(zeros.imag) < LEAST_FLOOR * ends.level
    return jnp.where(is_on.any(), zeros.real[is_on.argmax()], jnp.nan)


@functools.partial(jax.jit, static_argnames="slots")
def locate(
    census: Census, start: float, dt: float, method: Integrator, equation: Equation, slots: int
) -> DiscreteSpectrum:
    q = census.samples
    seen, around = census.survey
    fixed = lax.stop_gradient(q)
    cells = prepare(fixed, method, equation)
    ends = _ends_of(cells)
    starts = _starts(seen, jnp.maximum(jnp.abs(fixed).max(), ends.level))
    zeros = _hunted(cells, starts, around.floor, slot_statuses(census, slots), method.reach)
    found = _as_eigenvalues(around.judged(zeros, ends), ends)
    order = usual_order(found.x, found.status)
    found = roots.differentiable(q, jax.tree.map(lambda x: x[order], found), method, equation)

    def some(status: Status) -> Array:
        return (found.status == status).any()

    on_the_line = _on_the_line(seen, around, ends)
    is_on_the_cut = jnp.abs(on_the_line) < ends.level
    verdict = first_status(
        (census.total > slots, Status.TOO_MANY_EIGENVALUES),
        (around.is_periodic, Status.ON_THE_CUT),
        (some(Status.BRANCH_POINT), Status.BRANCH_POINT),
        (some(Status.ON_THE_CUT) | is_on_the_cut, Status.ON_THE_CUT),
        (some(Status.DOUBLE_EIGENVALUE), Status.DOUBLE_EIGENVALUE),
        (some(Status.NOT_CONVERGED) | ~seen.is_finished | ~seen.is_clear, Status.INCOMPLETE),
        (some(Status.ILL_CONDITIONED), Status.ILL_CONDITIONED),
        (jnp.isfinite(on_the_line), Status.REAL_ZERO),
    )
    is_usable = census.status == Status.OK
    real_zero = jnp.sign(on_the_line) * jnp.sqrt(on_the_line**2 - ends.level**2)
    evidence = Evidence(
        count=census.total,
        energy=(abs2(fixed) - ends.level**2).sum() / dt,
        energy_error=jnp.array(jnp.nan),
        real_zero=real_zero / dt,
        status=jnp.where(is_usable, verdict, census.status),
        unknown_below=jnp.where(is_usable, around.floor / dt, jnp.inf),
        undecided=(verdict == Status.REAL_ZERO).astype(int),
    )
    spectrum = roots.in_physical_units(found, start, dt, equation)
    return dataclasses.replace(spectrum, evidence=evidence)
