"""The text that Octave's `save` writes by default."""

import math
import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from jaxnft.io.formats.base import Variable, check_count, even_range, text_bytes, unreadable

Block = tuple[str, str, str]  # the name, the type, and the text up to the next name
_START = re.compile(r"^[#%] name: (.*?)\r?\n[#%] type: (?:global )?(.*?)\r?$", re.MULTILINE)
_NUMBERS = re.compile(r"(float )?(complex )?(matrix|scalar)|u?int\d+ (matrix|scalar)")
_ROW_OF_TEXT = re.compile(r"\s*(?:[#%] elements: \d+\s+)?[#%] length: (\d+)\r?\n")
_ITEM = "<cell-element>"


def is_text(head: bytes) -> bool:
    return _START.search(head.decode("latin-1")) is not None


def _blocks(text: str) -> Iterator[Block]:
    start = _START.search(text)
    while start:
        end = start.end()
        while "string" in start[2] and (row := _ROW_OF_TEXT.match(text, end)):
            end = row.end() + int(row[1])  # a string may itself read like a variable
        following = _START.search(text, end)
        yield start[1], start[2], text[start.end() : following.start() if following else None]
        start = following


def _keyword(body: str, name: str) -> int | None:
    found = re.search(rf"^[#%] {name}: (\d+)", body, re.MULTILINE)
    return None if found is None else int(found[1])


def _shape(body: str) -> tuple[int, ...]:
    if axes := re.search(r"^[#%] ndims: \d+\r?\n(.*)", body[:400], re.MULTILINE):
        return tuple(map(int, axes[1].split()))
    return tuple(n for key in ("rows", "columns") if (n := _keyword(body[:200], key)) is not None)


def _words(body: str) -> list[str]:
    return re.sub(r"(?m)^[#%].*|[(),]", " ", body).replace("NA", "nan").split()


def _array(kind: str, body: str) -> np.ndarray:
    shape = _shape(body)
    by_rows = _keyword(body[:200], "ndims") is None
    values = np.array(_words(body)[0 if by_rows else len(shape) :], float)
    return values.view(complex if "complex" in kind else float).reshape(shape, order="FC"[by_rows])  # type: ignore[call-overload]


def _add(found: dict[str, Variable], name: str, block: Block, rest: Iterator[Block]) -> None:
    check_count(found)
    own, kind, body = block
    nested = name != block[0]
    if kind == "scalar struct":
        for _ in range(_keyword(body, "length") or 0):
            field = next(rest)
            _add(found, f"{name}.{field[0]}", field, rest)
    elif kind == "struct":  # each field is a cell, with an item for each element
        for _ in range(_keyword(body, "length") or 0):
            field = next(rest)
            for i in range(count := math.prod(_shape(field[2]))):
                _add(found, name + f"({i + 1})" * (count > 1) + f".{field[0]}", next(rest), rest)
    elif kind == "cell":
        for i in range(math.prod(_shape(body))):
            _add(found, f"{name}{{{i + 1}}}", next(rest), rest)
    elif kind == "lazy_index":
        _, kind, body = next(rest)
        _add(found, name, (own, kind, body), rest)
    elif kind in ("range", "double_range"):
        base, limit, step = map(float, _words(body)[:3])
        found[name] = even_range(base, limit, step, nested)
    elif _NUMBERS.fullmatch(kind):
        found[name] = Variable(_shape(body), True, lambda: _array(kind, body), nested)
    else:
        found[name] = unreadable(name, f"is an Octave {kind}, not an array of numbers")
        if kind in ("function handle", "class", "object"):  # with captured values, or fields
            parents = math.prod(_shape(body) or [0])
            for _ in range(_keyword(body, "length") or parents):
                _add({}, name, next(rest), rest)


def variables(file: IO[bytes]) -> dict[str, Variable]:
    blocks = _blocks(text_bytes(file).decode("latin-1"))
    found = dict[str, Variable]()
    for block in blocks:
        _add(found if block[0] != _ITEM else {}, block[0], block, blocks)
    return found
