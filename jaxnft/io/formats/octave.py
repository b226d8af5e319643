"""The text that Octave's `save` writes by default."""

import math
import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from jaxnft.io.formats.base import Variable, check_count, in_memory, text_bytes, unreadable

Block = tuple[str, str, str]  # the name, the type, and the text up to the next name
_START = re.compile(r"^[#%] name: (.*?)\r?\n[#%] type: (?:global )?(.*?)\r?$", re.MULTILINE)
_NUMBERS = re.compile(r"(float )?(complex )?(matrix|scalar)|u?int\d+ (matrix|scalar)")


def is_text(head: bytes) -> bool:
    return _START.search(head.decode("latin-1")) is not None


def _keyword(body: str, name: str) -> int | None:
    found = re.search(rf"^[#%] {name}: (\d+)", body[:200], re.MULTILINE)
    return None if found is None else int(found[1])


def _shape_and_words(body: str) -> tuple[tuple[int, ...], list[str], bool]:
    """Also whether the words go row by row, as a matrix's do, and not column by column."""
    words = re.sub(r"(?m)^[#%].*|[(),]", " ", body).replace("NA", "nan").split()
    if (axes := _keyword(body, "ndims")) is not None:
        return tuple(map(int, words[:axes])), words[axes:], False
    return (
        tuple(n for key in ("rows", "columns") if (n := _keyword(body, key)) is not None),
        words,
        True,
    )


def _add(found: dict[str, Variable], name: str, block: Block, rest: Iterator[Block]) -> None:
    check_count(found)
    (own, kind, body), nested = block, name != block[0]
    if kind == "scalar struct":
        for _ in range(_keyword(body, "length") or 0):
            field = next(rest)
            _add(found, f"{name}.{field[0]}", field, rest)
    elif kind == "struct":  # each field is a cell, with an item for each element
        for _ in range(_keyword(body, "length") or 0):
            field = next(rest)
            for i in range(count := math.prod(_shape_and_words(field[2])[0])):
                _add(found, name + f"({i + 1})" * (count > 1) + f".{field[0]}", next(rest), rest)
    elif kind == "cell":
        for i in range(math.prod(_shape_and_words(body)[0])):
            _add(found, f"{name}{{{i + 1}}}", next(rest), rest)
    elif kind in ("range", "double_range"):
        base, limit, step = map(float, _shape_and_words(body)[1][:3])
        count = int((limit - base) / step + 1e-9) + 1
        found[name] = Variable((count,), True, lambda: base + step * np.arange(count), nested)
    elif _NUMBERS.fullmatch(kind):
        shape, words, by_rows = _shape_and_words(body)
        values = np.array(words, float).view(complex if "complex" in kind else float)
        found[name] = in_memory(values.reshape(shape, order="C" if by_rows else "F"), nested)
    else:
        found[name] = unreadable(own, f"is an Octave {kind}, not an array of numbers")


def variables(file: IO[bytes]) -> dict[str, Variable]:
    pieces = _START.split(text_bytes(file).decode("utf-8", "replace"))[1:]
    blocks, found = zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True), dict[str, Variable]()
    for block in blocks:
        _add(found, block[0], block, blocks)
    return found
