"""An optax optimizer as an argument of a program, so that a new learning rate compiles nothing."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax
from jax import Array

from jaxnft.base.closures import Closure

Objective = Callable[[optax.Params], Array]
Step = tuple[optax.Updates, optax.OptState]
# Of the gradient, the state, the parameters, the loss's value, and the loss as a function.
Update = Callable[[optax.Params, optax.OptState, optax.Params, Array, Objective], Step]


class _NeedsTheLoss(Exception):
    """The optimizer evaluates the loss itself, as a line search does."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _ByGradients:
    closure: Closure

    def __call__(
        self,
        gradient: optax.Params,
        state: optax.OptState,
        parameters: optax.Params,
        value: Array,
        _: Objective,
    ) -> Step:
        return self.closure(gradient, state, parameters, value)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class _WithTheLoss:
    """It cannot be traced apart from the loss, so each one gets a program of its own."""

    optimizer: optax.GradientTransformationExtraArgs

    def __call__(
        self,
        gradient: optax.Params,
        state: optax.OptState,
        parameters: optax.Params,
        value: Array,
        loss: Objective,
    ) -> Step:
        extra = {"value": value, "grad": gradient, "value_fn": loss}
        return self.optimizer.update(gradient, state, parameters, **extra)


def check_optimizer(optimizer: object) -> optax.GradientTransformationExtraArgs:
    if not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(f"optimizer must come from optax, like optax.adam(0.1), got {optimizer!r}.")
    return optax.with_extra_args_support(optimizer)


def update_of(optimizer: optax.GradientTransformation, parameters: optax.Params) -> Update:
    """Its step, as a pytree, for parameters like these."""
    general = _WithTheLoss(check_optimizer(optimizer))

    def refuse(*_: Any, **__: Any) -> Any:
        raise _NeedsTheLoss

    def without_the_loss(
        gradient: optax.Params, state: optax.OptState, parameters: optax.Params, value: Array
    ) -> Step:
        return general(gradient, state, parameters, value, refuse)

    like = parameters, jax.device_get(optimizer.init(parameters)), parameters, np.float64(0)
    try:
        return _ByGradients(Closure.of(without_the_loss, *like))
    except _NeedsTheLoss:
        return general
