"""Steps chosen by their error, for known pulses: a loop in Python over short calls.

Between two calls a run can show its progress, be interrupted, or be given up. And the program does
not depend on the number of snapshots.
"""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from jaxnft.equations.base import Equation
from jaxnft.propagation import adaptive
from jaxnft.propagation.adaptive import Course, Stops
from jaxnft.propagation.extremes import Extremes
from jaxnft.propagation.limits import REFUSED
from jaxnft.scattering.sampling import nyquist_level_of_fft
from jaxnft.types.grid import Grid
from jaxnft.types.perturbation import NOTHING

# Of one call. Each is divided by the number of samples.
_TRIES = 2**21  # about half a second
_STOPS = 2**17
_MOST_STOPS = 16


def in_turns(
    q: Array,
    stops: np.ndarray,
    grid: Grid,
    course: Course,
    equation: Equation,
    gained: Callable[[float], None],
) -> tuple[Array, Extremes]:
    """`adaptive.journey`. `gained` hears of their progress, in whole ways."""
    batch = equation.batch_shape(q)
    distances = stops.ravel()
    tries = np.int64(max(_TRIES // q.size, 16))
    width = min(max(_STOPS // q.size, 1), _MOST_STOPS)
    state, linear = adaptive.departure(q, grid, course, equation)
    fields = np.full((distances.size, *q.shape), complex(np.nan, np.nan))
    is_going = np.ones(batch, bool)
    reached = np.zeros(batch, int)
    made = 0.0
    while is_going.any():
        numbers = reached[is_going].min() + np.arange(width)
        ahead = Stops(
            np.where(numbers < distances.size, numbers, -1), distances.take(numbers, mode="clip")
        )
        state, new = adaptive.advance(state, ahead, tries, linear, grid, course, equation)
        known, new = jax.device_get((state, new))
        place = fields[numbers[0] : numbers[-1] + 1]
        np.copyto(place, np.moveaxis(new, len(batch), 0)[: len(place)], where=np.isnan(place))

        reached = known.stops
        is_going = (reached < distances.size) & ~known.has_given_up
        # A pulse that collapses takes ever shorter steps, only to be refused in the end.
        if course.perturbation is not NOTHING and is_going.any():
            is_going &= nyquist_level_of_fft(known.extremes.widest, equation) <= REFUSED
        share = float(known.z.sum() / (distances[-1] or 1))
        gained(share - made)
        made = share
    result = np.moveaxis(fields, 0, len(batch)) if stops.ndim else fields[0]
    return jax.device_put(result), state.extremes
