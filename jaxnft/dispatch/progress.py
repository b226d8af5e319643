"""A progress bar on standard error for the drivers that loop in Python."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError

QUIET_SECONDS = 2.0  # a shorter wait is not worth a word
_PARTS = 1000  # of a bar, for each piece of work


def is_watched(in_notebooks: bool = False) -> bool:
    """Whether someone sees standard error as it is written, and has not asked for silence."""
    if os.environ.get("JAXNFT_PROGRESS") == "0" or sys.stderr is None:
        return False
    # Jupyter's kernel replaces the stream, and Colab's is built on it.
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return (in_notebooks and is_notebook) or sys.stderr.isatty()


@contextlib.contextmanager
def progress_bar(
    label: str, total: int | None, show: bool | None
) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the amount done so far.

    With `show=None` the bar appears only on a terminal, once a run proves long.
    """
    if show is False or (show is None and not is_watched()):
        yield lambda done: None
        return

    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, force_jupyter=False)
    bar = Progress(console=console, transient=show is None, redirect_stdout=False)
    task = bar.add_task(label, total=total)
    due = time.monotonic() + (0 if show else QUIET_SECONDS)

    def update(done: int) -> None:
        bar.update(task, completed=done)
        if time.monotonic() >= due:
            bar.start()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()


@contextlib.contextmanager
def shared_progress(
    label: str, pieces: int, show: bool | None
) -> Iterator[Callable[[float], None]]:
    """Yield a function by which any thread adds what it has done, counted in pieces.

    After the caller has left, as on Ctrl-C, that function raises, and so ends the thread's work.
    """
    lock = threading.Lock()
    done = 0.0
    is_open = True

    def add(share: float) -> None:
        nonlocal done
        if not is_open:
            raise CancelledError
        with lock:
            done += share
            update(round(_PARTS * done))

    with progress_bar(label, _PARTS * pieces, show) as update:
        try:
            yield add
        finally:
            is_open = False
