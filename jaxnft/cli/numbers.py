"""Numbers as they are typed on the command line. This module loads no numerical library."""

import contextlib
import re

from jaxnft.base.ranges import FLAGS, check_range


def parse_complex(text: str) -> complex:
    """A number such as 0.6j, 0.6i, -0.2+0.45i or (1+2j)."""
    try:
        return complex(re.sub(r"\*?[iIJ](?=\)?$)", "j", text.replace("−", "-")))
    except ValueError:
        raise ValueError(f"{text!r} is not a number like 0.5, 0.6j or -0.2+0.45i.") from None


def complex_list(values: list[str] | None) -> list[complex] | None:
    """Numbers from an option that may be repeated, and may hold several with commas or spaces."""
    if not values:
        return None
    joined = ",".join(re.sub(r"(?<=[\d.])\s+([+-])\s+", r"\1", value) for value in values)
    return [parse_complex(word) for word in re.split(r"[\s,;\[\]]+", joined) if word]


def real_list(flag: str, values: list[str] | None) -> list[float] | None:
    numbers = complex_list(values)
    if numbers is not None and any(number.imag for number in numbers):
        raise ValueError(f"{flag} takes real numbers, got {' '.join(values or ())}.")
    return None if numbers is None else [number.real for number in numbers]


def _numbers_in(value: float | str | list[str] | None) -> list[complex]:
    """Text that is no number is left to the flag's own reader, which knows its words and units."""
    if isinstance(value, int | float):
        return [value]
    if isinstance(value, str):
        value = [re.sub(r"(?i)\s*([munpfµ]?s|GHz|m?W)$", "", value)]
    with contextlib.suppress(ValueError):
        return complex_list(value) or []
    return []


def check_flag(name: str, value: float | str | list[str] | None) -> None:
    if (allowed := FLAGS.get(name)) is None:
        return
    for number in _numbers_in(value):
        # NaN marks a gap by right, and an imaginary part has a message of its own.
        if (name == "missing" and number != number) or (number.imag and not allowed.of_size):
            continue
        if number == 0 and name in ("guess", "eigenvalues"):  # a black soliton's
            continue
        check_range("--" + name.replace("_", "-"), number, allowed)
