"""What is wrong with the ends of a field, in words. All here takes NumPy's arrays."""

import numpy as np

from jaxnft.equations.ends import end_size, frequency_offset, unrest
from jaxnft.scattering.sampling import EDGE_LEVEL
from jaxnft.types.grid import Grid


def _sizes(field: np.ndarray) -> np.ndarray:
    """Of the two ends, even if their phases run."""
    size = end_size(field.size)
    return np.abs([field[:size], field[-size:]])


def undeclared_background(q: np.ndarray, grid: Grid) -> str:
    """A hint for pulses that were to vanish, if one seems to stand on a background."""
    fields = q.reshape(-1, grid.n)
    ends = _sizes(fields[np.nan_to_num(np.abs(fields[:, 0])).argmax()])
    if not np.iscomplexobj(q) or not ends.std() < ends.mean() / 3:
        return ""
    return (
        f" If it stands on a background of the size {ends.mean():.4g}, as dark solitons and "
        "breathers do, say so with NLSE(background=...), or with --background."
    )


def describe_ends(q: np.ndarray, grid: Grid, level: float) -> str:
    """For the worst of these fields, whose background was declared as `level`."""
    fields = q.reshape(-1, grid.n)
    field = fields[np.nan_to_num(unrest(fields, level).beyond_noise).argmax()]
    state = unrest(field, level)
    left, right = _sizes(field).mean(1)
    if state.moving - state.noise > EDGE_LEVEL:
        frequency = frequency_offset(field) / (2 * np.pi * grid.dt)
        without = unrest(field * np.exp(-2j * np.pi * frequency * grid.t), level)
        if without.moving - without.noise <= EDGE_LEVEL:
            return (
                f"The background has a frequency offset of {frequency:.4g} cycles per unit time, "
                "so its ends do not rest. Take it out with Pulse.on_background(), as --background "
                "does."
            )
        return (
            f"The field has not settled at the window's ends, where it still changes by "
            f"{state.moving:.1e} of the background. Use a longer duration than {grid.duration:g}, "
            "or re-center the window. For a periodic field, such as Akhmediev's breather, use "
            "periodic_spectrum. Noise that is filtered far below the sample rate looks the same."
        )
    if abs(left - right) / level - state.noise > EDGE_LEVEL:
        return (
            f"The ends differ in level: |q| is {left:.4g} on the left and {right:.4g} on the "
            f"right, and the background is {level:.4g}. Only equal levels have this spectrum. If a "
            "wide pulse carries the field, divide its shape out or cut the window to its top."
        )
    return (
        f"Both ends rest at the level {(left + right) / 2:.5g}, but the background is declared as "
        f"{level:.5g}. Give that level, or measure it with Pulse.on_background() or "
        "--background auto."
    )
