"""Kicks as they were when checkpoints of version 2 were written."""

import dataclasses

import jax

from jaxnft.scattering.integrators.kicks import Kicks


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class UnpaddedKicks(Kicks):
    """With the FFT of just the n samples. A resumed run then ends where it would have ended."""

    pads = False
