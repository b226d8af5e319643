"""Which columns of a table, or which variables of a file, are the time and the pulse."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from jaxnft.io.arrays import FileError
from jaxnft.io.time_axis import rises

SKIP = "-"
_ROLES = {
    "t": r"t|tt|x|tau|time.*|zeit|temps|seconds?|t ?(vec|axis|[munpf]?s|norm)",
    "re": r"i|(q |i |a )?(re|real.*)( .+)?|(re|real)q|q(r|re|real)|in ?phase|i (v|data|channel)",
    "im": r"(q |a )?(im|imag.*)( .+)?|(im|imag)q|q(i|im|imag)|quad.*|q (v|data|channel)",
    "q": r"q|q t|z|u|pulse|signal|field|complex|samples",
    SKIP: r"|n|idx|index|no|nr|row|sample|unnamed.*",
}
_POLAR = r"\b(abs|mag|magnitude|phase|angle|arg|power|intensity|dbm?)\b"


def words_of(name: str) -> str:
    return re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", name).lower()).strip()


def role_of(name: str) -> str | None:
    words = words_of(name)
    for candidate in (words, re.sub(r" ([munpfμ]?[sv]|a u|sqrt w)$", "", words)):
        for role, pattern in _ROLES.items():
            if re.fullmatch(pattern, candidate):
                return role
    return None


def _from_header(names: Sequence[str]) -> list[str] | None:
    roles = [role_of(name) for name in names]
    if "re" in roles and "im" not in roles:
        roles = ["im" if role == "q" else role for role in roles]  # I and Q
    for name, role in zip(names, roles, strict=True):
        if role is None and re.search(_POLAR, words_of(name)) and not {"re", "im"} <= set(roles):
            raise FileError(
                f"column {name!r} is not a real or an imaginary part. Convert the table, or name "
                "the columns with --columns."
            )
    unknown = [i for i, role in enumerate(roles) if role is None]
    if {"re", "im"} <= set(roles):
        fill = [SKIP] * len(unknown) if "t" in roles or not unknown else None
    elif "t" in roles and not {"re", "im", "q"} & set(roles):
        fill = {1: ["q"], 2: ["re", "im"]}.get(len(unknown))
    else:
        fill = None if unknown else []
    if fill is None:
        return None
    named = [role or fill[unknown.index(i)] for i, role in enumerate(roles)]
    return named if _complete(named) else None


def _complete(roles: Sequence[str]) -> bool:
    pulse = sorted(role for role in roles if role not in ("t", SKIP))
    return pulse in (["q"], ["re"], ["im"], ["im", "re"]) and list(roles).count("t") <= 1


def parse_roles(columns: str | Sequence[str]) -> list[str]:
    names = columns.split(",") if isinstance(columns, str) else columns
    roles = [role_of(name) or "?" for name in names]
    if not _complete(roles):
        raise FileError(
            "--columns must name each column t, re, im, q (the pulse in one column) or - (to "
            f"skip it), as in t,re,im; got {','.join(names)!r}."
        )
    return roles


def header_roles(preamble: list[list[str]]) -> list[str] | None:
    """The roles named by the lowest line that names them; units may stand below it."""
    headers = (_from_header(names) for names in reversed(preamble[-3:]) if any(names))
    return next((roles for roles in headers if roles is not None), None)


def unnamed_roles(values: np.ndarray, preamble: Sequence[list[str]] = ()) -> list[str]:
    """The roles of columns without usable names, if their values leave one reading."""
    count, timed = values.shape[1], rises(values[:, 0])
    for names in preamble[-1:]:
        known = [role_of(name) for name in names]
        usual = [{"t"}, {"re", "q"}, {"im", "q"}] if timed else [{"re"}, {"im", "q"}]
        if any(k not in (None, SKIP, *u) for k, u in zip(known, usual, strict=False)) and count > 1:
            raise FileError(
                f"the header {', '.join(names)} is unclear. Use --columns, as in t,re,im."
            )
    if count == 1:
        return ["q"]
    if np.iscomplexobj(values):
        if count == 2 and timed:
            return ["t", "q"]
    elif count == 2:
        if not timed:
            return ["re", "im"]
        raise FileError(
            "two unnamed columns can be t,re or re,im. Say which with --columns t,re or "
            "--columns re,im."
        )
    elif count == 3 and timed and not rises(values[:, 1]):
        return ["t", "re", "im"]
    raise FileError(
        f"the meaning of the {count} columns is unclear. Name them with --columns, as in "
        "t,re,im or t,xi,xq,yi,yq, with - for a column to skip."
    )


def pick(values: np.ndarray, roles: Sequence[str]) -> tuple[np.ndarray, np.ndarray | None]:
    """The pulse and, if there is one, the time column."""
    if len(roles) != values.shape[1]:
        raise FileError(f"--columns names {len(roles)} columns, but there are {values.shape[1]}.")
    by_role = dict(zip(roles, values.T, strict=True))
    for role in ("t", "re", "im"):
        if np.any(np.imag(by_role.get(role, 0))):
            raise FileError(f"the column {role} holds complex numbers. Name it q with --columns.")
    q = by_role["q"] if "q" in by_role else by_role.get("re", 0) + 1j * by_role.get("im", 0)
    return q, by_role["t"].real if "t" in by_role else None
