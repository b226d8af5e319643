"""The time step and the start that an oscilloscope states above its table."""

import re

from jaxnft.io.formats.base import Increment

_STEP = r"(x ?)?inc(rement)?|sampl(e|ing) ?(interval|period)|h ?interval|delta ?[tx]|dt|time ?step"
_START = r"start( time)?|x ?(org|origin|zero|0)|t0"
_VALUE = re.compile(r"([+-]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?) *([munpfµμ]?s)?")


def _setting(rows: list[list[str]], pattern: str) -> tuple[str, float, str | None] | None:
    """A key with its value to the right, or below."""
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        for i, cell in enumerate(row):
            key = re.fullmatch(r"(.*?)(?: ?[(\[]([munpfµμ]?s)[)\]])?", cell)
            if key is None or not re.fullmatch(pattern, re.sub(r"[-_]", " ", key[1].lower())):
                continue
            for candidate in (*row[i + 1 : i + 2], *below[i : i + 1]):
                if value := _VALUE.fullmatch(candidate):
                    return cell, float(value[1].replace(",", ".")), value[2] or key[2]
    return None


def stated_increment(lines: list[str], delimiter: str | None) -> Increment | None:
    cuts = r"[:=\t]" + (f"|{re.escape(delimiter)}" if delimiter else r"|,(?!\d+\b(?!\.))|;")
    rows = [[cell.strip(" \"'") for cell in re.split(cuts, line)] for line in lines]
    step = _setting(rows, _STEP)
    start = _setting(rows, _START)
    if step is None or step[1] <= 0:
        return None
    if start is None or start[2] not in (None, step[2]):
        return Increment(f'"{step[0]}"', step[1], None, step[2])
    return Increment(f'"{step[0]}" and "{start[0]}"', step[1], start[1], step[2])
