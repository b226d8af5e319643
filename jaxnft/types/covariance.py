"""What the rows of a covariance stand for, which its shape cannot tell.

That of λ and b is a plain array. Any other is a `Covariance`, which carries its `Rows` with it.
"""

import dataclasses
import functools
import operator
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxnft.base.tracing import is_tracer
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR, is_named

Function = TypeVar("Function", bound=Callable[..., Any])
PARTS = ("discrete", "continuous")
PERIODIC_POINTS, CARRIERS = OTHERS = "the points of a periodic spectrum", "the carriers of a burst"

# The result of these has the rows of its operands, as long as it has their shape.
_UFUNCS = {np.add, np.subtract, np.multiply, np.divide, np.negative, np.power, np.absolute}
_METHODS = {"astype", "block_until_ready", "conj", "copy", "round"}
_OVER_A_STACK = {"mean", "sum"}


class Rows(NamedTuple):
    equation: Equation = SCALAR
    discrete: int | None = None  # how many are of λ and b, if those of a(ξ) and b(ξ) follow
    other: str | None = None  # which of the `OTHERS` they are instead

    def part(self, name: str) -> slice:
        if name not in PARTS:
            raise ValueError(f'part must be "discrete" or "continuous", got {name!r}.')
        if name == "continuous" and self.discrete is None:
            raise ValueError(
                "There is no continuous part: xi was not given, or the matrix was made a plain "
                'array. Then take covariance(..., part="continuous") in the first place.'
            )
        return slice(self.discrete) if name == "discrete" else slice(self.discrete, None)


def _arithmetic(
    operation: Callable[..., Any], keeps_rows: bool = True
) -> tuple[Callable, Callable]:
    """The method for a binary operator, and its reflection."""

    def method(self: "Covariance", other: Any) -> Any:
        return self._apply(operation, (self, other), keeps_rows)

    def reflected(self: "Covariance", other: Any) -> Any:
        return self._apply(operation, (other, self), keeps_rows)

    return method, reflected


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Covariance:
    """A matrix, or a stack, that knows its rows. It serves as an array in NumPy and `jax.numpy`.

    Scaling, sums, `jit` and `vmap` keep the rows, and so does picking from a stack. Whatever may
    change them, such as a slice or a function of `jax.numpy`, gives a plain array.
    """

    matrix: Any
    rows: Rows = dataclasses.field(metadata={"static": True})

    def _like(self, result: Any) -> Any:
        same = np.shape(result)[-2:] == self.matrix.shape[-2:]
        return Covariance(result, self.rows) if same else result

    def _apply(self, function: Callable[..., Any], operands: Any, keeps_rows: bool) -> Any:
        result = function(*map(plain, operands))
        if not keeps_rows:
            return result
        if any(isinstance(x, Covariance) and x.rows != self.rows for x in operands):
            raise ValueError("These covariances have different rows, so they cannot be combined.")
        return self._like(result)

    __add__, __radd__ = _arithmetic(operator.add)
    __sub__, __rsub__ = _arithmetic(operator.sub)
    __mul__, __rmul__ = _arithmetic(operator.mul)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv)
    __pow__, __rpow__ = _arithmetic(operator.pow)
    __matmul__, __rmatmul__ = _arithmetic(operator.matmul, keeps_rows=False)
    __floordiv__, __rfloordiv__ = _arithmetic(operator.floordiv, keeps_rows=False)
    __mod__, __rmod__ = _arithmetic(operator.mod, keeps_rows=False)
    __lt__, __gt__ = _arithmetic(operator.lt, keeps_rows=False)
    __le__, __ge__ = _arithmetic(operator.le, keeps_rows=False)
    __eq__, _ = _arithmetic(operator.eq, keeps_rows=False)
    __ne__, _ = _arithmetic(operator.ne, keeps_rows=False)

    def __neg__(self) -> "Covariance":
        return self._like(-self.matrix)

    def __pos__(self) -> "Covariance":
        return self

    def __abs__(self) -> "Covariance":
        return self._like(abs(self.matrix))

    def __bool__(self) -> bool:
        return bool(self.matrix)

    def __len__(self) -> int:
        return len(self.matrix)

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        parts = index if isinstance(index, tuple) else (index,)
        axes = sum(part is not None for part in parts)
        of_the_stack = axes <= self.matrix.ndim - 2 and not any(part is ... for part in parts)
        return self._like(self.matrix[index]) if of_the_stack else self.matrix[index]

    def __setitem__(self, index: Any, values: Any) -> None:
        self.matrix[index] = plain(values)

    def __getattr__(self, name: str) -> Any:
        """Every other attribute is the matrix's."""
        if name.startswith("_") or name == "matrix":
            raise AttributeError(name)
        found = getattr(self.matrix, name)
        if name in ("mT", "real") or (name == "T" and self.matrix.ndim == 2):
            return self._like(found)
        if name in _METHODS or (name in _OVER_A_STACK and self.matrix.ndim > 2):
            return lambda *args, **options: self._like(found(*args, **options))
        return found

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.matrix, dtype) if copy else np.asarray(self.matrix, dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, how: str, *operands: Any, **options: Any) -> Any:
        if "out" in options:
            options["out"] = tuple(map(plain, options["out"]))
        function: Any = functools.partial(getattr(ufunc, how), **options)
        if is_tracer(self.matrix):  # as in `np.float64(2) * C` under jit
            function = getattr(jnp, ufunc.__name__)
        return self._apply(function, operands, ufunc in _UFUNCS and how == "__call__")

    @property
    def __jax_array__(self) -> Callable[[], jax.Array]:
        # JAX's operators convert whatever has this method, so `scale * C` would lose its rows.
        # Hidden from them, it makes Python turn to our reflected operator.
        if sys._getframe(1).f_code.co_name.startswith("_operator_"):
            raise AttributeError("__jax_array__")
        return lambda: jnp.asarray(self.matrix)

    def __repr__(self) -> str:
        return f"Covariance({self.matrix!r})"

    def __str__(self) -> str:
        return str(self.matrix)


def plain(matrix: Any) -> Any:
    return matrix.matrix if isinstance(matrix, Covariance) else matrix


class _Annotated(np.ndarray):
    """One of NumPy's arrays that can take an attribute."""

    def __array_wrap__(self, array: np.ndarray, *context: Any) -> Any:
        return np.asarray(array)[()]


def labeled(matrix: Any, rows: Rows) -> Any:
    """`matrix` in the form that users get."""
    matrix = plain(matrix)
    if rows.discrete is not None or rows.other is not None:
        return Covariance(matrix, rows)
    if not rows.equation.shape:
        return matrix
    # In two polarizations too it is a plain array, whose equation its users name. But programs may
    # leave that out for the very array that they got, so that one says it itself.
    if is_tracer(matrix):  # which takes no attribute
        return Covariance(matrix, rows)
    matrix = matrix.view(_Annotated) if isinstance(matrix, np.ndarray) else matrix
    matrix.rows = rows
    return matrix


def labels(other: str | None = None) -> Callable[[Function], Function]:
    """For a function that returns a covariance of its `equation`'s solitons, or of `other`."""

    def decorate(function: Any) -> Any:
        @functools.wraps(function)
        def wrapper(*args: Any, **options: Any) -> Any:
            rows = Rows(other=other) if other else Rows(options.get("equation", SCALAR))
            return labeled(function(*args, **options), rows)

        return wrapper

    return decorate


def rows_of(matrix: Any, equation: Equation) -> Rows:
    """As it says itself, or else as the caller does."""
    rows = getattr(matrix, "rows", None)
    if not isinstance(rows, Rows):
        return Rows(equation if is_named(equation) else SCALAR)
    if rows.other is not None:
        raise ValueError(f"This is a covariance of {rows.other}, not of λ and b. Use its diagonal.")
    if is_named(equation) and equation.shape != rows.equation.shape:
        raise ValueError(f"This covariance belongs to the {rows.equation.name} equation.")
    return rows
