"""An optax loop over many starts, which share the cores."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import optax
from jax import Array, lax

from jaxnft.base.xla.arrays import EitherArray
from jaxnft.base.xla.operands import as_operands
from jaxnft.design.optimizers import Update, update_of
from jaxnft.dispatch.progress import progress_bar
from jaxnft.dispatch.threads import in_parallel, safe_threads

_STEPS_PER_CALL = 10  # between updates of the progress bar

# A pytree that takes the parameters, and returns the value to minimize and a report.
Loss = Callable[[Array], tuple[Array, Array]]


def annealed_adam(rate: float, steps: int) -> optax.GradientTransformation:
    """A short memory for the gradient's size keeps the steps long as the landscape flattens."""
    return optax.adam(optax.cosine_decay_schedule(rate, steps, alpha=1e-3), b1=0.7, b2=0.9)


class Descent(NamedTuple):
    """What there was before every step. Each has the axes (steps, starts, …)."""

    parameters: np.ndarray
    losses: np.ndarray
    reports: np.ndarray


class _Walker(NamedTuple):
    """One start, on its way."""

    parameters: Array
    memory: optax.OptState


@jax.jit
def _advance(loss: Loss, update: Update, walker: _Walker) -> tuple[_Walker, tuple[Array, ...]]:
    def step(walker: _Walker, _: None) -> tuple[_Walker, tuple[Array, ...]]:
        here = walker.parameters
        (value, report), gradient = jax.value_and_grad(loss, has_aux=True)(here)
        updates, memory = update(gradient, walker.memory, here, value, lambda x: loss(x)[0])
        return _Walker(optax.apply_updates(here, updates), memory), (here, value, report)

    return lax.scan(step, walker, length=_STEPS_PER_CALL)


def descend(
    loss: Loss,
    optimizer: optax.GradientTransformation,
    starts: EitherArray,
    steps: int,
    label: str,
    progress: bool | None,
) -> Descent:
    """Each start takes a few steps at a time on some thread, and all share one program."""
    starts = np.asarray(starts)
    advance = functools.partial(_advance, as_operands(loss), update_of(optimizer, starts[0]))
    # Through NumPy, so that no weak type makes the second call compile again.
    walkers = [jax.device_get(_Walker(x, optimizer.init(x))) for x in starts]
    threads = safe_threads(advance, walkers[0]) if len(walkers) > 1 else 1
    rounds = []
    with progress_bar(label, steps, progress) as update:
        for done in range(0, steps, _STEPS_PER_CALL):
            update(done)
            results = list(in_parallel(advance, walkers, threads))
            walkers = [walker for walker, _ in results]
            records = [record for _, record in results]
            rounds.append(jax.tree.map(lambda *each: np.stack(each, 1), *records))
    return Descent(*jax.tree.map(lambda *each: np.concatenate(each)[:steps], *rounds))
