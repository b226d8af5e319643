"""Values that have no derivative, and roots that have that of their equation."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


def _spoiled(change: Array, lacking: Array) -> Array:
    return jnp.where(lacking & (change != 0), jnp.nan * change, change)


_spoil = Primitive("spoil")
_spoil.def_impl(_spoiled)
_spoil.def_abstract_eval(lambda change, _: change)
mlir.register_lowering(_spoil, mlir.lower_fun(_spoiled, multiple_results=False))
ad.defjvp(_spoil, lambda tangent, _, lacking: _spoil.bind(tangent, lacking), None)
ad.primitive_transposes[_spoil] = lambda cotangent, _, lacking: [
    _spoil.bind(ad.instantiate_zeros(cotangent), lacking),
    None,
]


def _spoil_batch(arguments: list[Array], axes: list[int | None]) -> tuple[Array, int]:
    size = next(x.shape[axis] for x, axis in zip(arguments, axes, strict=True) if axis is not None)
    return _spoil.bind(*map(batching.bdim_at_front, arguments, axes, (size, size))), 0


batching.primitive_batchers[_spoil] = _spoil_batch


@jax.custom_jvp
def without_derivative(values: Array, lacking: Array) -> Array:
    """`values`, whose derivative is NaN where it is `lacking`.

    A plain NaN would spread to every gradient, since reverse mode multiplies it by the zeros of the
    values that nobody asked for. This one appears only where it is used.
    """
    return values


@without_derivative.defjvp
def _jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return without_derivative(*primals), _spoil.bind(tangents[0], primals[1])


def slope_of(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """For a function that acts on each element by itself."""
    return lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))[1]


def newton_step(function: Callable[[Array], Array], x: Array) -> Array:
    value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
    return -value / jnp.where(slope == 0, 1, slope)


def implicit_root(function: Callable[[Array], Array], near: Array, steps: int = 1) -> Array:
    """For each element, the root so many Newton steps from `near`, with a root's derivatives."""

    def polished(function: Callable[[Array], Array], x: Array) -> Array:
        for _ in range(steps):
            x += newton_step(function, x)
        return x

    def divided(linear: Callable[[Array], Array], change: Array) -> Array:
        slope = linear(jnp.ones(near.shape, near.dtype))
        return change / jnp.where(slope == 0, 1, slope)

    return jax.lax.custom_root(function, near, polished, divided)
