"""File writes that either finish or leave the old file whole."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

UNFINISHED: set[Path] = set()  # for a process that must end at once to remove


def check_writable(path: str | os.PathLike[str]) -> Path:
    target = Path(path).resolve()  # write through a link, not over it
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot write {path}: it exists and is not a regular file.")
    # Renaming would get past the file's own permissions.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise PermissionError(errno.EACCES, "The file is read-only", os.fspath(path))
    return target


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a temporary file that replaces `path` once it is complete and on disk."""
    target = check_writable(path)
    temporary = target.with_name(f".{secrets.token_hex(8)}.partial")
    UNFINISHED.add(temporary)
    try:
        with open(temporary, "x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        temporary.unlink(missing_ok=True)
        UNFINISHED.discard(temporary)
