"""Tells someone who is waiting for a call that it compiles.

JAX reports the start and the end of each compilation to listeners. They act only while a call of
ours runs, so the user's own programs are never announced.
"""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

from jaxnft.dispatch.progress import QUIET_SECONDS, is_watched

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_COMPILATION = "/jax/core/compile/backend_compile_duration"


class _Call:
    """The outermost public call. Its compilations count together, and are announced once."""

    def __init__(self, name: str, quiet: bool) -> None:
        self.name = name
        self.quiet = quiet
        self.seconds = 0.0
        self.timers: dict[int, threading.Timer] = {}  # by the thread that compiles

    def compilation_began(self) -> None:
        if not self.quiet and is_watched(in_notebooks=True):
            timer = threading.Timer(max(QUIET_SECONDS - self.seconds, 0), self._announce)
            timer.daemon = True
            self.timers[threading.get_ident()] = timer
            timer.start()

    def compilation_ended(self, seconds: float) -> None:
        self.seconds += seconds
        if (timer := self.timers.pop(threading.get_ident(), None)) is not None:
            timer.cancel()

    def _announce(self) -> None:
        if self.quiet:
            return
        self.quiet = True
        text = f"jaxnft: compiling {self.name}, once for these shapes."
        if not jax.config.values["jax_compilation_cache_dir"]:
            text += " With nft.cache_compilations(), the next run starts at once."
        with contextlib.suppress(OSError, ValueError):  # the terminal has gone
            print(text, file=sys.stderr, flush=True)


_running: _Call | None = None  # one for the process, since worker threads compile for it too


def _on_start(event: str, value: float, **kwargs: str | int) -> None:
    if event == _COMPILATION and (call := _running) is not None:
        call.compilation_began()


def _on_end(event: str, duration_secs: float, **kwargs: str | int) -> None:
    if event == _COMPILATION and (call := _running) is not None:
        call.compilation_ended(duration_secs)


@functools.cache
def _listen() -> None:
    jax.monitoring.register_scalar_listener(_on_start)
    jax.monitoring.register_event_duration_secs_listener(_on_end)


def announced(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a public function. If it takes `progress`, False silences this too."""

    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        global _running
        if _running is not None:
            return function(*args, **kwargs)
        _listen()
        _running = call = _Call(function.__name__, quiet=kwargs.get("progress") is False)
        try:
            return function(*args, **kwargs)
        finally:
            _running = None
            call.quiet = True

    return wrapper
