"""Compiled programs on disk, so that the next process need not compile them again."""

import os
import warnings
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

from jaxnft.base.atomic import FilePath

_WORTH_A_FILE = 0.02  # seconds of compilation


def _chosen_by_the_environment() -> Path | None:
    if named := os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        return Path(named)
    if (named := os.environ.get("JAXNFT_CACHE_DIR")) is not None:
        return Path(named) if named else None
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxnft")


def writable_folder(folder: FilePath | None) -> Path | None:
    """The cache's folder, made if it is missing. None if it is switched off or unwritable."""
    try:
        path = _chosen_by_the_environment() if folder is None else Path(folder).expanduser()
        if path is None:
            return None
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Not by `tempfile`, which on Windows retries almost forever where writing is denied.
        probe = path / f".{os.getpid()}.probe"
        probe.write_bytes(b"")
        probe.unlink()
    except (OSError, RuntimeError):  # the second, if the user has no home
        return None
    return path.absolute()


def cache_compilations(folder: FilePath | None = None) -> Path | None:
    """Keep compiled programs on disk, so that the next run of a script starts at once.

    This turns on JAX's own cache, which serves all programs of the process from then on.
    An unwritable or damaged cache only costs time, and the folder is safe to delete.
    Its files are run as code, so do not let others write to it.

    Args:
        folder: by default that of the `jaxnft` command, which is usually `~/.cache/jaxnft`.

    Returns:
        The folder, or None if it cannot be written. Then nothing has changed.
    """
    if (path := writable_folder(folder)) is None:
        return None
    # JAX compiles again after either fault. As an error, its warning would cost the result.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", _WORTH_A_FILE)
    compilation_cache.reset_cache()  # JAX looks for a folder only at its first compilation
    return path
