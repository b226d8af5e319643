"""An optax loop over many starts at once."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax
from jax import Array, lax

from jaxnft.progress import progress_bar

_STEPS_PER_CALL = 10


def annealed_adam(rate: float, steps: int) -> optax.GradientTransformation:
    """A short memory for the gradient's size keeps the steps long as the landscape flattens."""
    return optax.adam(optax.cosine_decay_schedule(rate, steps, alpha=1e-3), b1=0.7, b2=0.9)


def descend(
    loss: Callable[[Array], tuple[Array, Array]],
    starts: Array,
    optimizer: optax.GradientTransformation,
    steps: int,
    *,
    label: str,
    progress: bool | None,
) -> tuple[np.ndarray, ...]:
    """The parameters, the loss and its report before every step, with axes (steps, starts, …)."""
    if not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(f"optimizer must come from optax, like optax.adam(0.1), got {optimizer!r}.")
    optimizer = optax.with_extra_args_support(optimizer)

    def step(carry: Any, _: None) -> Any:
        parameters, state = carry
        (value, report), gradient = jax.value_and_grad(loss, has_aux=True)(parameters)
        updates, state = optimizer.update(
            gradient, state, parameters, value=value, grad=gradient, value_fn=lambda p: loss(p)[0]
        )
        return (optax.apply_updates(parameters, updates), state), (parameters, value, report)

    # One start at a time fits the cache, and is no slower than all of them side by side.
    run = functools.partial(lax.scan, step, xs=None, length=min(_STEPS_PER_CALL, steps))
    advance = jax.jit(lambda carry: lax.map(run, carry))
    # Through NumPy, so that no weak type makes the second call compile again.
    carry = jax.device_get((starts, jax.jit(jax.vmap(optimizer.init))(starts)))
    pieces = []
    with progress_bar(label, steps, progress) as update:
        for done in range(0, steps, _STEPS_PER_CALL):
            update(done)
            carry, piece = jax.device_get(advance(carry))
            pieces.append(piece)
    return tuple(
        np.concatenate(parts, axis=1).swapaxes(0, 1)[:steps] for parts in zip(*pieces, strict=True)
    )
