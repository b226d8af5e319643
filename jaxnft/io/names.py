"""What the name of a column or of a variable says: its role, and its unit."""

import re
import unicodedata
from collections.abc import Sequence

SKIP = "-"
PICOSECONDS = {"s": 1e12, "ms": 1e9, "us": 1e6, "ns": 1e3, "ps": 1.0, "fs": 1e-3}
PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
DUAL = (("xi", "xq", "yi", "yq"), ("ex", "ey"))

_ROLES = {
    "t": r"t|tt|x|tau|time.*|zeit|temps|delay|seconds?|t ?(vec|axis|[munpf]?s|norm)|pulse t",
    "re": r"i|(q |i |a )?(re|real.*)( .+)?|(re|real)q|q(r|re|real)|in ?phase|i (data|channel)",
    "im": r"(q |a )?(im|imag.*)( .+)?|(im|imag)q|q(i|im|imag)|quad.*|q (data|channel)",
    "q": r"q|q t|z|u|pulse|signal|field|complex|samples",
    "power": r"(.+ )?(power|intensity|pwr)( .+)?|abs2( .+)?",
    "phase": r"(.+ )?(phase|angle|arg|phi|φ|ϕ|theta|θ)( .+)?",
    "amplitude": r"(.+ )?(abs|amp|amplitude|mag|magnitude|envelope)( .+)?",
    "index": r"n|k|idx|index|no|nr|row|sample|sequence|sample (no|number|index)|unnamed.*|",
    "frequency": r"(.+ )?(freq|frequency|wavelength|omega|ω|xi|ξ)( .+)?",
}
_SPELLED = {
    r"([munpf]?)(s|sec|secs)": r"\1s",
    r"(milli|micro|nano|pico|femto)?seconds?": None,
    r"([mu]?)(v|volts?)": r"\1V",
    r"([kmunp]?)(w|watts?)": r"\1W",
    r"(?:sqrt|√) ?\(?([kmunp]?)w\)?|([kmunp]?)w ?\^? ?[({]?(?:0\.5|1[/⁄]2)[)}]?": r"√\1\2W",
    r"db([mw]?)": r"dB\1",
    r"rad(ians?)?": "rad",
    r"deg(rees?)?|°": "deg",
    r"counts?|lsb|adc": "counts",
    r"samples?|sequence|index": "samples",
    r"[kmgt]?hz|nm": "Hz",
    r"a\.? ?u\.?|arb.*": "a.u.",
}
_FIELD = r"(?:[eaq] ?({})|({}) ?pol\w*|q ?({}))"


def known_unit(text: str) -> str | None:
    """One spelling for each unit."""
    exact = unicodedata.normalize("NFKC", text).strip(" ()[]" if text[:1] in "([" else " ")
    word = exact.lower().replace("μ", "u")
    if exact == "MW":
        return exact
    for pattern, spelling in _SPELLED.items():
        if match := re.fullmatch(pattern, word):
            if spelling is None:
                return {"milli": "m", "micro": "u"}.get(match[1], (match[1] or "")[:1]) + "s"
            return match.expand(spelling)
    return None


def split_unit(name: str) -> tuple[str, str | None]:
    """As in "Time (ps)", "P[mW]", "t/ps", "time in ps" and "time_ps". "Re(q)" has none."""
    name = name.strip()
    if match := re.fullmatch(r"(.*?)( ?)([(\[])(.*)[)\]]", name):
        if (unit := known_unit(match[4])) or match[2] or match[3] == "[":
            return match[1], unit or match[4]
    elif (match := re.fullmatch(r"(.+?)(?: in |[ _/]+)((?:sqrt[ _]?)?\S+?)", name)) and (
        unit := known_unit(match[2].replace("_", " "))
    ) not in (None, "samples"):
        return match[1], unit
    elif match := re.fullmatch(r"(t|time)([munpf]s)", name, re.IGNORECASE):
        return match[1], match[2].lower()
    return name, known_unit(name) if name.lower().endswith(("second", "seconds")) else None


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", name).lower()).strip()


def role_of(name: str, unit: str | None = None) -> str | None:
    base, own = split_unit(name)
    unit, words = own or unit, _words(base)
    role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, words)), None)
    if re.fullmatch(r"\|.+\|(\^2|²|\*\*2)?", base):
        role = "amplitude" if base.endswith("|") else "power"
    if base == "P" or re.fullmatch(r"\w?W|dB.", unit or ""):
        return "power"
    if unit in ("rad", "deg"):
        return "phase"
    if unit == "samples" and role in ("t", None):
        return "index"
    if unit in PICOSECONDS and role in ("index", None):
        return "t"
    return "frequency" if unit == "Hz" else role


def _dual_patterns(letter: str, number: int) -> list[str]:
    field = _FIELD.format(letter, letter, number)
    either, parts = f"(?:{field}|{letter})", ("(?:i|re|real)", "(?:q|im|imag)")
    return [field, *(f"{either} ?{part}|{part} ?{either}" for part in parts)]


def dual_roles(names: Sequence[str]) -> dict[int, str]:
    """By place, the roles of one whole set of two polarizations, if the names hold one."""
    (whole_x, *parts_x), (whole_y, *parts_y) = _dual_patterns("x", 1), _dual_patterns("y", 2)
    words = [_words(split_unit(name)[0]) for name in names]
    for roles, patterns in zip(DUAL, ([*parts_x, *parts_y], [whole_x, whole_y]), strict=True):
        places = [[i for i, word in enumerate(words) if re.fullmatch(p, word)] for p in patterns]
        if all(len(found) == 1 for found in places):
            return {found[0]: role for found, role in zip(places, roles, strict=True)}
    return {}
