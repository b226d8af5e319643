"""A term R(q, grid) of q_z = j q_tt + 2jκ‖q‖²q + R, in a form that can pass through `jit`."""

import abc
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxnft.base import checks
from jaxnft.base.closures import Closure
from jaxnft.base.xla.pytrees import is_foreign, register_by_attributes
from jaxnft.equations.base import Equation
from jaxnft.types.grid import Grid

Function = Callable[[Array, Grid], Any]


class Perturbation(abc.ABC):
    """A term that adds to other terms and to plain functions, and scales by a number.

    It is called as `R(q, grid)` with one pulse. Its floats and arrays are traced.
    """

    _linear = False  # and the same at every time, so that propagation takes all of it exactly

    def __init_subclass__(cls) -> None:
        register_by_attributes(cls)

    @abc.abstractmethod
    def __call__(self, q: Array, grid: Grid) -> Array: ...

    def _nonlinear_terms(self) -> "Perturbation":
        return _Sum([], []) if self._linear else self

    def __add__(self, other: Function) -> "Perturbation":
        return _Sum([self, as_perturbation(other)], [1.0, 1.0])

    __radd__ = __add__

    def __mul__(self, factor: Any) -> "Perturbation":
        return _Sum([self], [checks.number("A perturbation's factor", factor)])

    __rmul__ = __mul__

    def __repr__(self) -> str:
        fields = (f"{name}={value!r}" for name, value in vars(self).items() if name[0] != "_")
        return f"{type(self).__name__}({', '.join(fields)})"


class _Sum(Perturbation):
    def __init__(self, terms: list[Perturbation], factors: list[Any]) -> None:
        self.terms = terms
        self.factors = factors

    def __call__(self, q: Array, grid: Grid) -> Array:
        terms = (x * term(q, grid) for term, x in zip(self.terms, self.factors, strict=True))
        return sum(terms, jnp.zeros_like(q))

    def _nonlinear_terms(self) -> Perturbation:
        return _Sum([term._nonlinear_terms() for term in self.terms], self.factors)

    def __repr__(self) -> str:
        return " + ".join(f"{x} * {term}" for term, x in zip(self.terms, self.factors, strict=True))


class _UsersOwn(Perturbation):
    def __init__(self, function: Function) -> None:
        self.function = function

    def __call__(self, q: Array, grid: Grid) -> Array:
        return _checked(self.function(q, grid), q)


class _Traced(Perturbation):
    """A user's function on one grid. Its numbers are leaves, so derivatives reach them."""

    def __init__(self, function: Function, grid: Grid, pulse: jax.ShapeDtypeStruct) -> None:
        # In a list, which is traced whatever kinds of number it holds.
        self.closure = [Closure.of(lambda q: _checked(function(q, grid), q), pulse)]

    def __call__(self, q: Array, grid: Grid) -> Array:
        return self.closure[0](q)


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
            "A perturbation must be a function R(q, grid), or a term such as "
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
            "The perturbation must be written in jax.numpy, with no branch on the values of q."
        ) from error
    jax.eval_shape(lambda q: _checked(ready(q, grid), q), pulse)
    return ready
