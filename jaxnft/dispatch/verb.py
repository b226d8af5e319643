"""What surrounds every public transform."""

import functools
import time
from collections.abc import Callable

from jaxnft.dispatch.devices import on_own_devices
from jaxnft.dispatch.notice import Arguments, Result, announced
from jaxnft.dispatch.programs import release_if_crowded

_COMPILED = 0.2  # seconds: a quicker call has compiled nothing that takes much room


def verb(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """It runs on the caller's devices, says when it compiles, and leaves room for more programs."""

    @announced
    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        began = time.monotonic()
        result = on_own_devices(function, args, kwargs)
        if time.monotonic() - began > _COMPILED:
            release_if_crowded()
        return result

    return wrapper
