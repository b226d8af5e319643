"""An optax loop over many starts, which share the cores."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax
from jax import Array, lax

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


@jax.jit
def _advance(loss: Loss, update: Update, carry: Any) -> Any:
    def step(carry: Any, _: None) -> Any:
        parameters, state = carry
        (value, report), gradient = jax.value_and_grad(loss, has_aux=True)(parameters)
        updates, state = update(gradient, state, parameters, value, lambda x: loss(x)[0])
        return (optax.apply_updates(parameters, updates), state), (parameters, value, report)

    return lax.scan(step, carry, length=_STEPS_PER_CALL)


def descend(
    loss: Loss,
    optimizer: optax.GradientTransformation,
    starts: Any,
    steps: int,
    label: str,
    progress: bool | None,
) -> tuple[np.ndarray, ...]:
    """The parameters, the loss and its report before every step: axes (steps, starts, …)."""
    starts = np.asarray(starts)
    pieces = []
    advance = functools.partial(_advance, as_operands(loss), update_of(optimizer, starts[0]))
    # Through NumPy, so that no weak type makes the second call compile again.
    carries = [jax.device_get((x, optimizer.init(x))) for x in starts]
    threads = safe_threads(advance, carries[0]) if len(carries) > 1 else 1
    with progress_bar(label, steps, progress) as update:
        for done in range(0, steps, _STEPS_PER_CALL):
            update(done)
            carries, each = map(list, zip(*in_parallel(advance, carries, threads), strict=True))
            pieces.append([np.stack(parts, 1) for parts in zip(*each, strict=True)])
    return tuple(np.concatenate(parts)[:steps] for parts in zip(*pieces, strict=True))
