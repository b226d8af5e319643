"""Checks as values: spoken where they are known, and handed to the caller in any case.

A public function has the dispatcher `evaluate` a check, and turns the outcome into a `Verdict` with
`warn_if` or `warn_above`. It ends with `marked` for a spectrum, or with `reported` for a pulse.
So a warning and a false `.accurate` are the same event.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxnft.base import checks
from jaxnft.base.tracing import concrete, in_numpy
from jaxnft.base.xla.arrays import EitherArray, namespace
from jaxnft.dispatch.dispatcher import evaluate
from jaxnft.equations.base import Equation
from jaxnft.types.report import Report, WithReport
from jaxnft.types.status import Status

Spectrum = TypeVar("Spectrum")
# One for each pulse, or one for all.
Flags = EitherArray | np.bool_ | bool
Errors = EitherArray | float


class Verdict(NamedTuple):
    passed: Flags
    error: Errors = 0.0  # relative to the peak, as far as this check can tell

    @property
    def failed(self) -> Flags:
        return namespace(self.passed).logical_not(self.passed)

    def for_each(self, batch: tuple[int, ...]) -> "Verdict":
        """With a value for every element of a batch that has more axes than were judged."""

        def spread(values: Flags | Errors) -> Any:
            is_whole = np.shape(values) == batch
            return values if is_whole else namespace(values).broadcast_to(values, batch)

        return Verdict(spread(self.passed), spread(self.error))


PASSED = Verdict(True)


def certainly(flags: Flags) -> bool:
    """Whether one of them is known to hold."""
    known = concrete(flags)
    return known is not None and bool(known.any())


def possibly(flags: Flags) -> bool:
    """Whether one of them holds, or might once a traced call runs."""
    known = concrete(flags)
    return known is None or bool(known.any())


def warn_if(failed: EitherArray, describe: Callable[[], str]) -> Verdict:
    """`describe` is called only where values are known, so it may read them with `in_numpy`."""
    known = concrete(failed)
    if known is None:
        return Verdict(~failed)
    if known.any():
        checks.warn(describe())
    return Verdict(~known)


def warn_above(error: EitherArray, limit: float, describe: Callable[[float], str]) -> Verdict:
    """`describe` gets the largest error. NaN passes: the result is NaN too, and fails as such."""
    if (known := concrete(error)) is not None:
        error = known
    passed = warn_if(error > limit, lambda: describe(np.nanmax(error))).passed
    return Verdict(passed, error)


def refuse_if(failed: Flags, describe: Callable[[], str]) -> None:
    """Raise for one known pulse. A batch must not lose the others, so there the caller masks."""
    if np.ndim(failed) == 0 and certainly(failed):
        raise ValueError(describe())


def combined(*verdicts: Verdict) -> Verdict:
    """Passed where all of them did, with the largest of their errors."""
    errors = [verdict.error for verdict in verdicts]
    return Verdict(_all_passed(verdicts), functools.reduce(namespace(*errors).maximum, errors))


def _all_passed(verdicts: tuple[Verdict, ...]) -> Flags:
    return functools.reduce(operator.and_, (verdict.passed for verdict in verdicts))


def _has_failed(status: EitherArray) -> Flags:
    return (status > Status.EMPTY.value).any(-1)


def status_verdict(status: EitherArray) -> Verdict:
    """With one warning for each kind of failure."""
    failed = evaluate(_has_failed, status)
    verdict = Verdict(namespace(failed).logical_not(failed))
    if certainly(failed):
        codes = in_numpy(status)
        for code in np.unique(codes[codes > Status.EMPTY]):
            checks.warn(
                f"{np.sum(codes == code)} of {codes.size} eigenvalues failed with status "
                f"{Status(code).name}. {Status(code).message}"
            )
    return verdict


_put_by_a_program = jax.jit(jnp.asarray)


def on_device(values: PyTree, batch: tuple[int, ...]) -> PyTree:
    """For the few numbers of one pulse, a compiled call is a tenth of the cost of `device_put`."""
    return jax.device_put(values) if batch else jax.tree.map(_put_by_a_program, values)


def _per_pulse(values: Flags | Errors, batch: tuple[int, ...], dtype: type) -> Array:
    xp = namespace(values)
    return on_device(xp.broadcast_to(xp.asarray(values, dtype), batch), batch)


def marked(spectrum: Spectrum, batch: tuple[int, ...], *verdicts: Verdict) -> Spectrum:
    """`spectrum`, whose `.accurate` says whether every verdict passed."""
    passed = _per_pulse(_all_passed(verdicts), batch, float)
    return dataclasses.replace(spectrum, checks_passed=passed)  # type: ignore[type-var]


def is_finite(q: EitherArray, equation: Equation) -> EitherArray:
    return namespace(q).isfinite(q).all(equation.axes)


def reported(
    q: Array, equation: Equation, full_output: bool, *verdicts: Verdict
) -> Array | WithReport:
    """The pulse, and with `full_output` its report."""
    if not full_output:
        return q
    batch = equation.batch_shape(q)
    finite = evaluate(is_finite, q, equation)
    verdict = combined(*verdicts, Verdict(finite))
    error = namespace(finite, verdict.error).where(finite, verdict.error, np.inf)
    return q, Report(_per_pulse(verdict.passed, batch, bool), _per_pulse(error, batch, float))
