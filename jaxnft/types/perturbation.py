"""A term R of q_z = j q_tt + 2jκ‖q‖²q + R, in a form that can pass through `jit`.

Users write R(q, grid), or R(q, grid, z) for a fiber that changes. Kernels call `_change`, which
takes the distance in either case.
"""

import abc
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxnft.base import checks
from jaxnft.base.closures import Closure
from jaxnft.base.xla.arrays import Number
from jaxnft.base.xla.operands import program
from jaxnft.base.xla.pytrees import TRACED_NAMES, is_foreign, register_by_attributes
from jaxnft.equations.base import Equation
from jaxnft.types.grid import Grid

Function = Callable[[Array, Grid], Any] | Callable[[Array, Grid, Array], Any]
Force = Callable[[Array, Number], Array]  # from q and z to the FFT of the nonlinear term and R

_PLACES = 33


class Perturbation(abc.ABC):
    """A term that adds to other terms and to plain functions, and scales by a number.

    It is called as `R(q, grid)` with one pulse. A subclass whose `__call__` requires a third
    argument gets the distance there. Its floats and arrays are traced.
    """

    _linear = False  # and the same at every time, so that propagation takes all of it exactly
    # Whether it may damp a faint pulse's frequencies unequally, or has a linear part that is not
    # declared. Users' terms may, and `on_grid` marks them.
    _filters = False

    def __init_subclass__(cls) -> None:
        register_by_attributes(cls)

    @abc.abstractmethod
    def __call__(self, q: Array, grid: Grid) -> Array: ...

    @property
    def _varies(self) -> bool:
        """Whether it depends on the distance."""
        return _takes_distance(self.__call__)

    def _change(self, q: Array, grid: Grid, z: Number) -> Array:
        call: Callable[..., Array] = self
        return call(q, grid, z) if self._varies else call(q, grid)

    def _places(self, length: Number) -> Array:
        """Distances along this length at which to look, to choose a number of steps."""
        return jnp.linspace(0, length, _PLACES if self._varies else 1)

    def _nonlinear_terms(self) -> "Perturbation":
        return NOTHING if self._linear else self

    def _force(self, grid: Grid, equation: Equation) -> Force:
        """A term overrides this where it can share an FFT with the Kerr effect."""

        def force(q: Array, z: Number) -> Array:
            q = equation.as_samples(q)
            return equation.force(q, grid.frequencies, self._change(q, grid, z))

        return force

    def _known_bands(self) -> list[tuple[Number, Number]]:
        """For each table in it, the least and the greatest frequency that the table covers."""
        return []

    def __add__(self, other: Function) -> "Perturbation":
        return _Sum([self, as_perturbation(other)])

    __radd__ = __add__

    def __mul__(self, factor: Any) -> "Perturbation":
        return _Sum([self], [checks.number("A perturbation's factor", factor)])

    __rmul__ = __mul__

    def __repr__(self) -> str:
        fields = (f"{name}={value!r}" for name, value in vars(self).items() if name[0] != "_")
        return f"{type(self).__name__}({', '.join(fields)})"


class _Sum(Perturbation):
    def __init__(self, terms: list[Perturbation], factors: list[Any] | None = None) -> None:
        self.terms = terms
        self.factors = factors or (1.0,) * len(terms)
        if factors is None:  # the ones are static, so that a program can leave them out
            setattr(self, TRACED_NAMES, ("terms",))

    def __call__(self, q: Array, grid: Grid, z: Number | None = None) -> Array:
        if z is None and self._varies:
            raise TypeError("This perturbation depends on the distance: call it as R(q, grid, z).")
        return self._change(q, grid, 0.0 if z is None else z)

    @property
    def _varies(self) -> bool:
        return any(term._varies for term in self.terms)

    @property
    def _filters(self) -> bool:  # type: ignore[override]
        return any(term._filters for term in self.terms)

    def _change(self, q: Array, grid: Grid, z: Number) -> Array:
        pairs = zip(self.terms, self.factors, strict=True)
        return sum((x * term._change(q, grid, z) for term, x in pairs), jnp.zeros_like(q))

    def _nonlinear_terms(self) -> Perturbation:
        terms = [term._nonlinear_terms() for term in self.terms]
        left = [term for term in terms if term is not NOTHING]
        if not left:
            return NOTHING
        if isinstance(self.factors, list):
            return _Sum(terms, self.factors)
        return left[0] if len(left) == 1 else _Sum(left)

    def _known_bands(self) -> list[tuple[Number, Number]]:
        return [band for term in self.terms for band in term._known_bands()]

    def __repr__(self) -> str:
        return " + ".join(f"{x} * {term}" for term, x in zip(self.terms, self.factors, strict=True))


NOTHING = _Sum([])


class _UsersOwn(Perturbation):
    def __init__(self, function: Function) -> None:
        self.function = function

    def __call__(self, q: Array, grid: Grid, *z: Number) -> Array:
        return _checked(self.function(q, grid, *z), q)  # type: ignore[arg-type]

    @property
    def _varies(self) -> bool:
        return _takes_distance(self.function)


class _Traced(Perturbation):
    """A user's function on one grid. Its numbers are leaves, so derivatives reach them."""

    _filters = True

    def __init__(self, term: Perturbation, grid: Grid, pulse: jax.ShapeDtypeStruct) -> None:
        def change(q: Array, z: Array | float = 0.0) -> Array:
            return _checked(term._change(q, grid, z), q)

        distance = [jax.ShapeDtypeStruct((), float)] if term._varies else []
        # In a list, which is traced whatever kinds of number it holds.
        self.closure = [Closure.of(change, pulse, *distance)]
        if term._varies:  # old checkpoints describe the others without this attribute
            self.takes_distance = True

    def __call__(self, q: Array, grid: Grid, *z: Number) -> Array:
        return self.closure[0](q, *(jnp.asarray(distance, float) for distance in z))

    @property
    def _varies(self) -> bool:
        return hasattr(self, "takes_distance")


def is_on_one_grid(node: object) -> bool:
    return isinstance(node, _Traced)


def _takes_distance(function: Callable[..., Any]) -> bool:
    """Whether it requires a third argument. One with a default is the user's own parameter."""
    try:
        parameters = inspect.signature(function, follow_wrapped=False).parameters.values()
    except ValueError:  # compiled code, such as a jitted function
        parameters = None
    if parameters is None or any(p.kind is p.VAR_POSITIONAL for p in parameters):
        # A wrapper that hands its arguments on.
        return hasattr(function, "__wrapped__") and _takes_distance(function.__wrapped__)
    required = [p for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    if len(required) > 3:
        raise TypeError(
            "A perturbation takes (q, grid) or (q, grid, z), but this one requires "
            f"({', '.join(p.name for p in required)})."
        )
    return len(required) == 3


def _checked(change: Any, q: Array) -> Array:
    if not hasattr(change, "shape") or change.shape != q.shape:
        found = f"shape {change.shape}" if hasattr(change, "shape") else repr(change)
        raise ValueError(f"The perturbation must return q's shape {q.shape}, but returned {found}.")
    if jnp.iscomplexobj(change) and not jnp.iscomplexobj(q):
        raise ValueError("For a real pulse the perturbation must be real. Return its .real.")
    return jnp.asarray(change, q.dtype)


def as_perturbation(perturbation: Any) -> Perturbation:
    if isinstance(perturbation, type) or not callable(perturbation):
        raise TypeError(
            "A perturbation must be a function R(q, grid) or R(q, grid, z), or a term such as "
            f"nft.perturbation.Loss(0.01), got {perturbation!r}."
        )
    return perturbation if isinstance(perturbation, Perturbation) else _UsersOwn(perturbation)


def on_grid(perturbation: Any, grid: Grid, equation: Equation) -> Perturbation:
    """Checked, and for pulses on this grid alone. It then takes the grid as an operand too."""
    pulse = jax.ShapeDtypeStruct((*equation.shape, grid.n), float if equation.real else complex)

    def is_users(node: Any) -> bool:
        return isinstance(node, _UsersOwn) or (isinstance(node, Perturbation) and is_foreign(node))

    def traced(node: Any) -> Any:
        return _Traced(node, grid, pulse) if is_users(node) else node

    try:
        ready = jax.tree.map(traced, as_perturbation(perturbation), is_leaf=is_users)
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise TypeError(
            "The perturbation must be written in jax.numpy, with no branch on the values of q "
            "or z. Use jnp.where."
        ) from error
    jax.eval_shape(lambda q: _checked_change(ready, q, grid), pulse)
    return ready


@program  # which is traced once for all terms of a kind
def _checked_change(term: Perturbation, q: Array, grid: Grid) -> Array:
    return _checked(term._change(q, grid, 0.0), q)
