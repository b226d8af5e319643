"""Ctrl-C and `kill` that work while XLA compiles, and leave no unfinished file.

Python runs a signal's handler only between its own steps, and an exit that waits for XLA's threads
can crash. So a thread of ours wakes on the signal and ends the process. Checkpoints are written
atomically, and so stay whole.
"""

import contextlib
import os
import signal
import socket
import sys
import threading

from jaxnft.base.atomic import remove_unfinished

_SHOW_CURSOR = b"\x1b[?25h\n"
_ENDINGS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def _watch(receiver: socket.socket, sender: socket.socket) -> None:
    while (number := receiver.recv(1)[0]) not in _ENDINGS:
        pass
    remove_unfinished()
    with contextlib.suppress(OSError):
        os.write(2, _SHOW_CURSOR * sys.stderr.isatty() + b"interrupted\n")
    os._exit(128 + number)


def exit_on_interrupt() -> None:
    """Signals that the caller ignores, as `nohup` does, stay ignored."""
    defaults = signal.default_int_handler, signal.SIG_DFL
    endings = [number for number in _ENDINGS if signal.getsignal(number) in defaults]
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.fileno())
    for number in endings:
        signal.signal(number, lambda *_: None)
    threading.Thread(target=_watch, args=(receiver, sender), daemon=True).start()
