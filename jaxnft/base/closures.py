"""A user's function as an argument of our programs.

`jit` would know it by its identity: each new lambda would compile, and a global that has changed
would keep its old value. So the function is traced at every call. Its numbers become operands, and
what is left is compared with other functions step by step, derivative rules included.
"""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun
from jax.extend.core.primitives import custom_jvp_call_p, jit_p, remat_p
from jax.tree_util import PyTreeDef

# A custom rule may call itself, so rules are compared up to this derivative: one that propagation
# takes, two for a Hessian, and one to spare.
_DERIVATIVES = 4

Atom = Var | Literal


def _opened(jaxpr: Any) -> tuple[Jaxpr, Sequence[Any]]:
    """A `Jaxpr` or a `ClosedJaxpr`, which newer JAX has merged, and its constants' values."""
    return getattr(jaxpr, "jaxpr", jaxpr), getattr(jaxpr, "consts", ())


def _is_simple_exponent(step: JaxprEqn, place: int) -> bool:
    """XLA turns x ** 2.0 into a product only if it sees the 2."""
    atom = step.invars[place]
    is_exponent = step.primitive.name == "pow" and place == 1
    return is_exponent and isinstance(atom, Literal) and complex(2 * atom.val).real.is_integer()


class _Flattener:
    """Copies a jaxpr's steps, with its inner calls inlined and its numbers as further inputs.

    Loops, branches and functions with their own derivative stay whole, with the numbers in them.
    """

    def __init__(self) -> None:
        self.steps: list[JaxprEqn] = []
        self.inputs: list[Var] = []
        self.numbers: list[Any] = []

    def _input_for(self, value: Any, like: Atom) -> Var:
        self.inputs.append(Var(like.aval))
        is_jax = isinstance(value, jax.Array)  # and perhaps traced, so that derivatives reach it
        self.numbers.append(value if is_jax else np.asarray(value, like.aval.dtype))  # type: ignore[attr-defined]
        return self.inputs[-1]

    def add(self, called: Jaxpr | ClosedJaxpr, arguments: Sequence[Atom]) -> list[Atom]:
        """Its results. Variables are made anew, since one jaxpr may be called many times."""
        jaxpr, constants = _opened(called)
        renamed = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, value in zip(jaxpr.constvars, constants, strict=True):
            renamed[variable] = self._input_for(value, variable)

        def read(atom: Atom) -> Atom:
            return self._input_for(atom.val, atom) if isinstance(atom, Literal) else renamed[atom]

        for step in jaxpr.eqns:
            inputs = [
                atom if _is_simple_exponent(step, place) else read(atom)
                for place, atom in enumerate(step.invars)
            ]
            if step.primitive in (jit_p, remat_p):
                results = self.add(step.params["jaxpr"], inputs)
            else:
                outputs = [Var(variable.aval) for variable in step.outvars]
                self.steps.append(step.replace(invars=inputs, outvars=outputs))
                results = [*outputs]
            renamed.update(zip(step.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]


def _of_value(value: Any, derivatives: int) -> Hashable:
    """What stands for a step's parameter, or for a number that stays inside a step."""
    if isinstance(value, Jaxpr | ClosedJaxpr):
        return _description(value, derivatives)
    if isinstance(value, tuple | list):
        return tuple(_of_value(item, derivatives) for item in value)
    if hasattr(value, "__array__") and not isinstance(value, type):
        try:
            array = np.asarray(value)
        except TypeError:  # a random key, or a traced value
            return object()
        return array.dtype, array.shape, array.tobytes()
    # Anything else speaks for itself. A reverse-mode rule, which is opaque, equals no other.
    return (type(value), value) if isinstance(value, Hashable) else object()


def _of_rule(step: JaxprEqn, derivatives: int) -> Hashable:
    """A `custom_jvp` rule, by the program that it gives."""
    if not derivatives:
        return None
    rule = step.params["jvp_jaxpr_fun"]
    count = len(step.invars) - step.params["num_consts"]
    if step.params["symbolic_zeros"]:  # it may do something else for each pattern of zeros
        return object()
    try:
        jaxpr, constants, zeros = rule.call_wrapped(*[False] * count)
    except Exception:  # it may never be needed, and if it is, it will raise again
        return object()
    return _of_value((jaxpr, constants, zeros), derivatives - 1)


def _description(called: Jaxpr | ClosedJaxpr, derivatives: int = _DERIVATIVES) -> Hashable:
    """Equal for two jaxprs only if they compute the same, and so do their derivatives."""
    jaxpr, constants = _opened(called)
    inputs = [*jaxpr.constvars, *jaxpr.invars]
    places = {variable: place for place, variable in enumerate(inputs)}

    def named(atom: Atom) -> Hashable:
        return (atom.aval, _of_value(atom.val, 0)) if isinstance(atom, Literal) else places[atom]

    steps = []
    for step in jaxpr.eqns:
        parameters = dict(step.params)
        if step.primitive is custom_jvp_call_p:
            parameters["jvp_jaxpr_fun"] = _of_rule(step, derivatives)
        settings = _of_value(sorted(parameters.items()), derivatives)
        steps.append((step.primitive, settings, *map(named, step.invars)))
        for variable in step.outvars:
            places[variable] = len(places)
    types = tuple(variable.aval for variable in inputs)
    return types, _of_value(constants, 0), tuple(steps), tuple(map(named, jaxpr.outvars))


@dataclasses.dataclass(frozen=True)
class _Code:
    """A function without its numbers."""

    description: Hashable
    structure: PyTreeDef  # of its result
    jaxpr: Jaxpr = dataclasses.field(compare=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Closure:
    """A function for arguments of fixed shapes, as a pytree whose leaves are its numbers."""

    numbers: list[Any]
    code: _Code = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, function: Callable[..., Any], *arguments: Any) -> "Closure":
        """`function` as it is now, for arguments like these."""
        # A new wrapper, or JAX would recall an earlier trace of the same function.
        traced, result = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*arguments)
        flat = _Flattener()
        own = traced.jaxpr.invars
        results = flat.add(traced, own)
        inputs = [*flat.inputs, *own]
        jaxpr = traced.jaxpr.replace(constvars=[], invars=inputs, outvars=results, eqns=flat.steps)
        return cls(flat.numbers, _Code(_description(jaxpr), jax.tree.structure(result), jaxpr))

    def __call__(self, *arguments: Any) -> Any:
        run = jaxpr_as_fun(ClosedJaxpr(self.code.jaxpr, []))
        results = run(*self.numbers, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.code.structure, results)
