"""Complex arithmetic on separate real and imaginary arrays, for the hot loops.

XLA's CPU back end vectorizes real arithmetic but not complex, which costs a factor of ten.
"""

import dataclasses
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Tree = TypeVar("Tree")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Split:
    """A complex array. The other operand of +, − and × is a Split, or real and on the right."""

    re: Any
    im: Any

    @classmethod
    def of(cls, z: Any) -> "Split":
        return cls(z.real, z.imag)

    def join(self) -> Any:
        if not isinstance(self.re, jax.Array) and not isinstance(self.im, jax.Array):
            return self.re + 1j * self.im
        return lax.complex(*jnp.broadcast_arrays(self.re, self.im))

    def __add__(self, other: Any) -> "Split":
        if isinstance(other, Split):
            return Split(self.re + other.re, self.im + other.im)
        return Split(self.re + other, self.im)

    def __neg__(self) -> "Split":
        return Split(-self.re, -self.im)

    def __sub__(self, other: "Split") -> "Split":
        return Split(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Any) -> "Split":
        if isinstance(other, Split):
            return Split(
                self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
            )
        return Split(self.re * other, self.im * other)

    def __getitem__(self, index: Any) -> "Split":
        return Split(self.re[index], self.im[index])

    def conj(self) -> "Split":
        return Split(self.re, -self.im)

    def conj_times(self, other: "Split") -> "Split":
        """`self.conj() * other`, without the negated copy that can cost XLA a kernel."""
        return Split(
            self.re * other.re + self.im * other.im, self.re * other.im - self.im * other.re
        )

    def times_j(self) -> "Split":
        return Split(-self.im, self.re)

    def abs2(self) -> jax.Array:
        return self.re * self.re + self.im * self.im


def total(terms: list[Any]) -> Any:
    return sum(terms[1:], terms[0])


def abs2(z: Any) -> jax.Array:
    """|z|², which unlike abs(z)**2 has second derivatives at zero."""
    return Split.of(z).abs2()


def horner(coefficients: list[Any], x: jax.Array) -> jax.Array:
    """The polynomial with these coefficients, by rising power."""
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = value * x + coefficient
    return value


def _divide_by_one(x: jax.Array) -> jax.Array:
    return x / ((x == x) | (x != x)).astype(x.dtype)


# A primitive of its own, so that tangents and cotangents are computed once as well.
computed_once_primitive = Primitive("computed_once")
computed_once_primitive.def_impl(lambda x: x)
computed_once_primitive.def_abstract_eval(lambda x: x)
mlir.register_lowering(
    computed_once_primitive, mlir.lower_fun(_divide_by_one, multiple_results=False)
)
ad.deflinear2(
    computed_once_primitive,
    lambda cotangent, _: [computed_once_primitive.bind(ad.instantiate_zeros(cotangent))],
)
batching.defvectorized(computed_once_primitive)


def computed_once(values: Tree) -> Tree:
    """The identity on real arrays. It keeps XLA from recomputing them in every kernel.

    XLA copies cheap arithmetic into every consumer, but never a division. This one is by a 1 that
    XLA cannot recognize and LLVM can, so it costs nothing. (`optimization_barrier` would not do:
    JAX 0.10 drops it before it fuses on the CPU.)
    """
    return jax.tree.map(
        lambda x: computed_once_primitive.bind(x) if isinstance(x, jax.Array) else x, values
    )


def complex_once(z: jax.Array) -> jax.Array:
    """`computed_once` for a complex array."""
    return computed_once(Split.of(z)).join()


def exp_once(z: Any) -> jax.Array:
    """exp z. XLA would otherwise take the sine and the cosine anew wherever the result is read."""
    return complex_once(jnp.exp(z))
