"""Text for the terminal. Users' text is shown as typed, never run as markup or control codes."""

import codecs
import io
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text


class Table(NamedTuple):
    title: str
    headers: Sequence[str]
    rows: Iterable[Sequence[Any]]


_SPELLED = {"λ": "lambda", "ξ": "xi", "β": "beta", "γ": "gamma", "π": "pi", "Σ": "Sum", "√": "sqrt"}
_SPELLED |= {"≤": "<=", "−": "-", "±": "+-", "²": "^2", "×": "x", "…": "...", "′": "'"}


def _spelled_out(error: Any) -> tuple[str, int]:
    letters = error.object[error.start : error.end]
    return "".join(_SPELLED.get(c) or ascii(c)[1:-1] for c in letters), error.end


def prepare_streams() -> None:
    """A pipe on Windows is in a code page without Greek letters."""
    codecs.register_error("jaxnft", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="jaxnft")


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(message: str) -> None:
    """One line on standard error."""
    print(printable(message), file=sys.stderr)


def cell(value: Any) -> str:
    if isinstance(value, complex):
        noise = 5e-8 * abs(value)  # a part below the printed digits is rounding
        real, imag = (0.0 if abs(part) < noise else part for part in (value.real, value.imag))
        return f"{real:.7g}{imag:+.7g}j"
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def holding(value: complex, error: float, most: int = 7) -> str:
    """With the significant digits that this error leaves, and at `most` so many."""
    if not 0 < abs(value) < math.inf or math.isnan(error):
        return cell(value)
    if error >= abs(value) / 2:
        return f"0 ± {abs(value) + error:.0e}"
    leading = math.floor(math.log10(abs(value)))
    # The last place is the finest one in which the error is under half a unit.
    last = max(math.ceil(math.log10(2 * error or 1e-320)), leading + 1 - most)
    last = min(last, leading)
    real, imag = (round(part, -last) + 0.0 for part in (value.real, value.imag))
    return f"{real:.{most}g}" + (f"{imag:+.{most}g}j" if isinstance(value, complex) else "")


def holding_places(value: float, error: float, most: int = 4) -> str:
    """The same for a number whose zero is arbitrary, with at `most` so many decimal places."""
    if error >= 0.5:
        return f"{value:z.0f} ± {error:.1g}"
    places = math.floor(-math.log10(2 * error)) if error > 0 else most
    return f"{value:z.{min(places, most)}f}"


def plus_minus(value: float, deviation: float) -> str:
    """With the digits that the deviation makes worth showing."""
    if not 0 < deviation < math.inf:
        return f"{value:.6g}"
    digits = max(1 - math.floor(math.log10(deviation)), 0)
    return f"{value:z.{digits}f} ± {deviation:.{digits}f}"


def show(blocks: Iterable[str | Table]) -> None:
    console = Console(highlight=False, width=400)  # wide, so that no digit is ever cut off
    for block in blocks:
        if isinstance(block, str):
            console.print(Text(printable(block)), soft_wrap=True)
            continue
        table = RichTable(box=box.SIMPLE_HEAD, show_edge=False)
        for header in block.headers:
            table.add_column(Text(header), justify="right")
        for row in block.rows:
            table.add_row(*(Text(printable(cell(value))) for value in row))
        console.print("", Text(printable(block.title), style="bold"), table, "", sep="\n")
