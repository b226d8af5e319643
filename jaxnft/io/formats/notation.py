"""Numbers as other languages print them, rewritten as Python does. Lines keep their numbers."""

import re

NUMBER = r"(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][+-]?\d+)?"
_REAL = r"[+-]?(?:\d+\.?\d*|\.\d+|nan|inf|NaN|Inf)(?:[eEdD][+-]?\d+)?"
_SAMPLE = 2**16  # characters at either end of the text

# Each rule applies if its pattern occurs in the sample.
_RULES = (
    (r"(?<=[\d.])`+[\d.]*", ""),  # Mathematica's precision marks
    (r"(?<=[\d.])\*(?:10)?\^(?=[+-]?\d)", "e"),  # and its exponents
    (r"(?<=\d)f(?=[+-]?\d+(?:im|[\s,;]|$))", "e"),  # Julia's single precision
    (r"(?<=[\d.])\*?im\b", "j"),
    (r"(?<=\.\d{4})(\d*)([+-][1-3]\d\d)(?=[\s,)]|$)", r"\1e\2"),  # Fortran drops the E past 1e±99
    (r"\}\s*,[ ]*\{", "}\n{"),  # a nested list on one line
    (r"(?m)^[ \t]*\{+|\}+,?[ \t]*(?=\r?$)", ""),
    (r"(?<=[\d.])\*I\b", "j"),
    (rf"(?<=[\d.]) *([+-]) +(?={NUMBER} ?[ijIJ]\b)", r"\1"),
)
_PAIR = re.compile(rf"\( *({_REAL}) *, *({_REAL}) *\)")  # Fortran and C++


def in_python_notation(text: str) -> str:
    for pattern, replacement in _RULES:
        if re.search(pattern, text[:_SAMPLE] + "\n" + text[-_SAMPLE:]):
            text = re.sub(pattern, replacement, text)
    # One "(0,5)" is an accountant's −0.5, but one in most lines is a complex number.
    lines = [line for line in text[-_SAMPLE:].splitlines() if line.strip()]
    if sum(_PAIR.search(line) is not None for line in lines) > len(lines) / 2:
        text = _PAIR.sub(lambda m: f"{m[1]}{'' if m[2][0] in '+-' else '+'}{m[2]}j", text)
    return text
