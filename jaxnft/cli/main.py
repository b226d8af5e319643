"""The program: it runs a command, and turns what goes wrong into one line and a status."""

import os
import sys
from importlib import metadata

import typer

from jaxnft.cli.commands import app
from jaxnft.cli.interrupts import exit_on_interrupt
from jaxnft.cli.terminal import prepare_streams, say


def _tune_the_compiler() -> None:
    """For JAX 0.10, whose flags are known. The code is as fast either way."""
    given = os.environ.get("XLA_FLAGS", "").strip()
    names_a_file = bool(given) and not given.startswith("-")  # then XLA reads no other flag
    if metadata.version("jaxlib").startswith("0.10.") and not names_a_file:
        ours = (
            "--xla_cpu_use_fusion_emitters=false",  # compiles a third quicker
            "--xla_cpu_enable_concurrency_optimized_scheduler=false",  # halves the working memory
        )
        os.environ["XLA_FLAGS"] = " ".join([*ours, given])  # the last wins


def main(arguments: list[str] | None = None) -> int:
    """Run the command line. Bad input ends in one line on standard error."""
    prepare_streams()
    if arguments is None:  # the process is ours
        exit_on_interrupt()
        _tune_the_compiler()
    try:
        return app(arguments, prog_name="jaxnft", standalone_mode=False) or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (KeyboardInterrupt, typer.Abort):
        say("interrupted")
        return 130
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}." if error.filename else f"error: {error}")
    except MemoryError:
        say("error: out of memory. Use fewer samples, eigenvalues or points.")
    except ArithmeticError as error:
        say(f"error: these numbers leave the range of doubles ({error}). Check their units.")
    except ValueError as error:
        say(f"error: {error}")
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer's usage errors have no public base class
            raise
        say(f"error: {error.format_message()}")
        return 2
    return 1
