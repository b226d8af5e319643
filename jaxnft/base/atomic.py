"""File writes that either finish or leave the old file whole."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

FilePath = str | os.PathLike[str]

_unfinished: dict[Path, int] = {}  # with the descriptor of each


def remove_unfinished() -> None:
    """For a process that must end at once. Windows removes no file that is open."""
    for path, descriptor in list(_unfinished.items()):
        with contextlib.suppress(OSError), open(os.devnull, "wb") as nothing:
            if descriptor >= 0:
                os.dup2(nothing.fileno(), descriptor)  # closes it, and the writer notices nothing
        with contextlib.suppress(OSError):
            path.unlink()


def check_writable(path: FilePath) -> Path:
    target = Path(path).resolve()  # write through a link, not over it
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot write {path}: it exists and is not a regular file.")
    # Renaming would get past the file's own permissions.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise PermissionError(errno.EACCES, "The file is read-only", os.fspath(path))
    return target


@contextlib.contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """Yield a temporary file that replaces `path` once it is complete and on disk."""
    target = check_writable(path)
    temporary = target.with_name(f".{secrets.token_hex(8)}.partial")
    _unfinished[temporary] = -1
    try:
        with open(temporary, "x+b") as file:
            _unfinished[temporary] = file.fileno()
            yield file
            file.flush()
            os.fsync(file.fileno())
            _unfinished[temporary] = -1
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        temporary.unlink(missing_ok=True)
        del _unfinished[temporary]
