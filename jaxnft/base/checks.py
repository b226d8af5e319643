"""Conversion and validation of arguments. Values are checked whenever they are concrete."""

import contextlib
import contextvars
import inspect
import operator
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxnft.base.tracing import concrete, in_numpy, is_tracer

ArrayInput = jax.typing.ArrayLike | Sequence[Any]

MAX_SAMPLES = 2**24  # one pulse then takes 256 MB, and its transform many times that
MAX_EIGENVALUES = 1024  # a compiled program holds arrays of their number squared
MAX_FOUND = 4096  # by an eager search
_FAR = "for a soliton far from t = 0, count time from nearer to it"
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class AccuracyWarning(UserWarning):
    """A result is incomplete or less accurate than it looks. The message says what to change."""


_gathered = contextvars.ContextVar[list[str] | None]("gathered", default=None)


@contextlib.contextmanager
def gathered_warnings() -> Iterator[list[str]]:
    """Ours go to this list instead. Unlike `catch_warnings`, this leaves other threads alone."""
    messages: list[str] = []
    token = _gathered.set(messages)
    try:
        yield messages
    finally:
        _gathered.reset(token)


def warn(message: str) -> None:
    """Warn at the first line outside this package, which is the one the user can change."""
    if (messages := _gathered.get()) is not None:
        messages.append(message)
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def entry_point() -> str:
    """The name of the function or class of this package that the user called."""
    name = "This"
    frame = inspect.currentframe()
    while frame is not None:
        owner = frame.f_code.co_qualname.split(".")[0]
        if "self" in frame.f_code.co_varnames[:1]:
            owner = type(frame.f_locals["self"]).__name__
        if frame.f_code.co_filename.startswith(_PACKAGE) and owner in sys.modules["jaxnft"].__all__:
            name = owner
        frame = frame.f_back
    return name


def require_x64() -> None:
    if not jax.enable_x64.value:
        raise RuntimeError(
            "jaxnft needs 64-bit floats (x64). Add this line at the start of your program: "
            'jax.config.update("jax_enable_x64", True)'
        )


def _as_array(name: str, value: Any, dtype: type) -> Any:
    # Concrete input stays in NumPy: it remains checkable inside jit, and compiles nothing.
    require_x64()
    if not isinstance(value, jax.Array):
        try:
            value = np.asarray(value)
        except jax.errors.TracerArrayConversionError:
            value = jnp.asarray(value)
        except ValueError as error:
            raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if value.dtype == dtype:
        return value
    if value.dtype.kind not in ("iufc" if dtype is np.complex128 else "iuf"):
        kind = "numbers" if dtype is np.complex128 else "real numbers"
        raise TypeError(f"{name} must hold {kind}, got {value.dtype}.")
    return value.astype(dtype) if is_tracer(value) else np.asarray(value, dtype)


def as_complex(name: str, value: Any) -> Any:
    return _as_array(name, value, np.complex128)


def as_real(name: str, value: Any) -> Any:
    return _as_array(name, value, np.float64)


def broadcast(*arrays: Any) -> Any:
    """Arrays of one shape. Those of NumPy stay so."""
    xp = np if all(isinstance(array, np.ndarray) for array in arrays) else jnp
    return xp.broadcast_arrays(*arrays)


def known(value: Any, complaint: str, error: type[Exception] = TypeError) -> Any:
    """An argument that sets a size or steers a loop in Python, with NumPy's arrays."""
    if any(concrete(leaf) is None for leaf in filter(is_tracer, jax.tree.leaves(value))):
        raise error(complaint)
    return in_numpy(value)


def untraced(value: object, complaint: str) -> None:
    """For an argument that cannot even carry a derivative."""
    if is_tracer(value):
        raise TypeError(complaint)


def examine(check: Callable[..., object], *values: Any) -> None:
    """For a `check` that raises or warns in its own words. It gets NumPy's arrays, or no call."""
    leaves, structure = jax.tree.flatten(values)
    numbers = [concrete(leaf) for leaf in leaves]
    if all(leaf is not None for leaf in numbers):
        check(*jax.tree.unflatten(structure, numbers))


def require(name: str, value: Any, holds: Callable[[np.ndarray], Any], demand: str) -> None:
    """Raise for the first element of a concrete `value` that breaks the rule."""
    values = concrete(value)
    if values is None or (good := holds(values)).all():
        return
    index = tuple(int(i) for i in np.argwhere(~good)[0]) if values.ndim else ()
    element = f"{name}[{', '.join(map(str, index))}]" if index else name
    raise ValueError(f"{name} must {demand}, but {element} is {values[index]}.")


def finite(name: str, value: Any) -> None:
    require(name, value, np.isfinite, "be finite (no NaN or inf)")


def positive(name: str, value: Any) -> None:
    require(name, value, lambda x: np.isfinite(x) & (x > 0), "be positive and finite")


def nonnegative(name: str, value: Any) -> None:
    require(name, value, lambda x: np.isfinite(x) & (x >= 0), "be finite and not negative")


def scalar(name: str, value: Any, rule: Callable[[str, Any], None] = finite) -> Any:
    value = as_real(name, value)
    if value.ndim:
        raise ValueError(f"{name} must be one number, got shape {value.shape}.")
    rule(name, value)
    return value


def number(name: str, value: Any, rule: Callable[[str, Any], None] = finite) -> Any:
    """`scalar`, as a float unless it is traced."""
    checked = scalar(name, value, rule)
    return checked if is_tracer(checked) else float(checked)


def count(name: str, value: Any, *, least: int = 1, most: int | None = None) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a static whole number, got {value!r}.") from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, got {number}.")
    if most is not None and number > most:
        raise ValueError(f"{name} is {number:,}, above the limit of {most:,}.")
    return number


def random_key(key: Any) -> jax.Array:
    """A typed key, from either of JAX's key formats."""
    dtype = getattr(key, "dtype", None)
    shape = getattr(key, "shape", None)
    if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key) and shape == ():
        return key
    if dtype == np.uint32 and shape == jax.eval_shape(jax.random.PRNGKey, 0).shape:
        return jax.random.wrap_key_data(key)
    raise TypeError(f"key must be one JAX random key, such as jax.random.key(0), got {key!r}.")


def uniform_step(name: str, axis: np.ndarray, jitter: float) -> float:
    """The step of a rising axis whose points stray at most `jitter` steps from even spacing."""
    finite(name, axis)
    step = float(axis[-1] - axis[0]) / (axis.size - 1)
    if step <= 0:
        raise ValueError(f"{name} must rise, but it runs from {axis[0]} to {axis[-1]}.")
    if np.abs(axis - axis[0] - step * np.arange(axis.size)).max() > jitter * step:
        steps = np.diff(axis)
        worst = int(np.abs(steps - np.median(steps)).argmax())
        raise ValueError(
            f"{name} must be evenly spaced (uniform), but the step after {name}[{worst}] is "
            f"{steps[worst]:.6g} and the median step is {np.median(steps):.6g}. Resample it."
        )
    return step


def above_the_line(name: str, value: Any) -> None:
    require(
        name,
        value,
        lambda x: np.isfinite(x) & (x.imag > 0),
        "be finite and in the upper half plane (Im λ > 0)",
    )


def upper_half_plane(
    name: str,
    value: Any,
    *,
    batched: bool = False,
    rule: Callable[[str, Any], None] = above_the_line,
) -> Any:
    """A vector of eigenvalues, or of guesses for them. An equation may have a `rule` of its own."""
    value = as_complex(name, value)
    if value.ndim == 0:
        value = value[None]
    if value.ndim > 1 and not batched:
        raise ValueError(f"{name} must be a vector, got shape {value.shape}. Use jax.vmap.")
    count(f"The length of {name}", value.shape[-1], least=0, most=MAX_EIGENVALUES)
    rule(name, value)
    return value


def first_occurrences(values: np.ndarray) -> np.ndarray:
    return (values[..., :, None] == values[..., None, :]).argmax(-1) == np.arange(values.shape[-1])


def _is_in_range(b: np.ndarray) -> np.ndarray:
    return np.isfinite(b) & (abs(b) >= np.finfo(float).tiny)  # XLA makes 0 of a smaller one


def solitons(
    eigenvalues: Any,
    b: Any,
    *,
    name: str = "b",
    batched: bool = False,
    shape: tuple[int, ...] = (),
    rule: Callable[[str, Any], None] = above_the_line,
) -> tuple[Any, Any]:
    """Distinct eigenvalues and their nonzero amplitudes, each of which has this `shape`."""
    eigenvalues = upper_half_plane("eigenvalues", eigenvalues, batched=batched, rule=rule)
    b = as_complex(name, b)
    expected = (*shape, eigenvalues.shape[-1])
    if b.shape == shape and expected[-1] == 1:
        b = b[..., None]
    if b.shape[-len(expected) :] != expected or (b.ndim > len(expected) and not batched):
        rows = " in a row for each polarization" if shape else ""
        raise ValueError(
            f"{name} must have the same length as eigenvalues{rows}: expected shape "
            f"{eigenvalues.shape[:-1] + expected}, got {b.shape}."
        )
    if eigenvalues.size:
        require("eigenvalues", eigenvalues, first_occurrences, "be distinct, with none repeated")
    if not shape:
        require(name, b, _is_in_range, f"be finite and nonzero ({_FAR})")
    elif (vectors := concrete(b)) is not None:
        finite(name, vectors)
        sizes = abs(vectors).max(-2)
        require(f"‖{name}‖", sizes, _is_in_range, f"be nonzero (no zero vector; {_FAR})")
    return eigenvalues, b


def design_request(eigenvalues: ArrayInput, magnitudes: ArrayInput) -> tuple[Any, Any]:
    """Concrete eigenvalues, and a positive size of b for each."""
    sizes = as_real("magnitudes", magnitudes)
    positive("magnitudes", sizes)
    lam, sizes = solitons(eigenvalues, sizes, name="magnitudes")
    known((lam, sizes), "A design search loops in Python: call it outside jit, vmap and grad.")
    if lam.size == 0:
        raise ValueError("eigenvalues is empty: there is nothing to design.")
    return np.asarray(lam), np.asarray(sizes).real
