"""The columns of a table in text."""

from collections.abc import Callable, Sequence
from typing import IO, NamedTuple

from jaxnft.io.columns import Column, is_complete, named, numbered, roles_by_name, with_roles
from jaxnft.io.formats.base import FileError, Increment, text_bytes
from jaxnft.io.formats.text import Table, read_table
from jaxnft.io.names import SKIP, known_unit, role_of

SHORTEST_PULSE = 17  # an axis shorter than this counts pulses or columns, not samples


class Source(NamedTuple):
    columns: list[Column]
    unused: Sequence[str] = ()
    increment: Increment | None = None
    notes: Sequence[str] = ()
    skipped_lines: Sequence[int] = ()
    place: Callable[[int], str] = "sample {} (counting from 0)".format


def _header(table: Table) -> tuple[list[str], list[str | None]] | None:
    """The names and units. Of the last three lines, the lowest that names a column counts."""
    lines = [line for line in table.preamble[-3:] if any(line)]
    units: list[str | None] = [None] * table.values.shape[1]
    if len(lines) > 1 and all(known_unit(cell) or cell in ("", "-") for cell in lines[-1]):
        units = [known_unit(cell) for cell in lines.pop()]
    telling = [line for line in lines if any(cell and role_of(cell) for cell in line)]
    whole = [line for line in lines if is_complete(roles_by_name(line, units))]
    best = whole or telling or lines
    return (best[-1], units) if best else None


def from_text(file: IO[bytes], roles: list[str] | None) -> Source:
    data = text_bytes(file)
    table = read_table(data)
    header = _header(table)
    if table.integer_pairs:
        if roles is None and not (header and any(map(role_of, filter(None, header[0])))):
            raise FileError(
                "the commas can be decimal commas or separate two columns. Say which with "
                "--columns re or --columns re,im."
            )
        if roles is not None and len(roles) == 1:
            table = read_table(data, one_column=True)
            header = _header(table)
    unused = [f"column {i + 1} (text)" for i in table.other_columns]
    with_text = dict(enumerate(roles or ()))  # the user may count the columns of text too
    if with_text.keys() == {*table.places, *table.other_columns} and all(
        with_text[i] == SKIP for i in table.other_columns
    ):
        roles = [with_text[i] for i in table.places]
    if roles is None and table.doubtful is not None:
        raise FileError(
            f"{table.doubtful} looks like a number but cannot be read. To leave that column out, "
            "name the others with --columns."
        )
    rows, count = table.values.shape
    if count >= SHORTEST_PULSE and (rows <= 3 or (roles and len(roles) == rows)):
        columns = with_roles(numbered(table.values, "row"), roles)
        return Source(columns, unused, table.increment, (), table.skipped)
    columns = [
        Column(f"column {i + 1}", x) for i, x in zip(table.places, table.values.T, strict=True)
    ]
    if header is not None:
        columns = [
            named(f'{c.label} "{name}"' if name else c.label, c.values, name, unit)
            for c, name, unit in zip(columns, *header, strict=True)
        ]
    return Source(
        with_roles(columns, roles),
        unused,
        table.increment,
        (),
        table.skipped,
        lambda row: f"line {table.lines[row]}",
    )
