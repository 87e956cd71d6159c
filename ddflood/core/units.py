"""Numbers with units.

`UNITS` lists, for each kind of quantity, the factor that converts each unit to the base unit. The base unit is the
first of its kind, and is the unit of a number that is written without one. Any other unit is rewritten in the
words of the library pint, which converts it. pint takes a second to load, so it is loaded only then.
"""

import re
import unicodedata
from functools import cache
from typing import Any

MM_PER_HOUR = 1e-3 / 3600  # m/s

_FOOT, _YEAR = 0.3048, 365.25 * 86400

UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600,
             "d": 86400, "day": 86400, "week": 7 * 86400, "yr": _YEAR, "year": _YEAR},
    "length": {"m": 1, "cm": 0.01, "mm": 0.001, "km": 1000, "ft": _FOOT, "feet": _FOOT, "in": 0.0254,
               "inch": 0.0254, "inche": 0.0254, "metre": 1, "meter": 1},
    "area": {"m2": 1, "ha": 1e4, "km2": 1e6, "ft2": _FOOT**2},
    "discharge": {"m3/s": 1, "m3s": 1, "cumec": 1, "cms": 1, "l/s": 1e-3, "ls": 1e-3, "lps": 1e-3,
                  "m3h": 1 / 3600, "m3/h": 1 / 3600, "cfs": _FOOT**3, "ft3/s": _FOOT**3},
    "intensity": {"mm/h": 1, "mmh": 1, "mmhr": 1, "mmph": 1, "mm/min": 60, "mm/d": 1 / 24, "in/h": 25.4, "m/s": 3.6e6},
    "speed": {"m/s": 1, "km/h": 1 / 3.6, "kt": 1852 / 3600, "knot": 1852 / 3600, "mph": 5280 * _FOOT / 3600},
    "diffusivity": {"m2/s": 1, "cm2/s": 1e-4, "ft2/s": _FOOT**2},
    "mass": {"kg": 1, "g": 1e-3, "mg": 1e-6, "t": 1e3, "tonne": 1e3, "lb": 0.45359237},
    "emission": {"kg/s": 1, "g/s": 1e-3, "mg/s": 1e-6, "kg/min": 1 / 60, "kg/h": 1 / 3600, "g/h": 1e-3 / 3600,
                 "kg/d": 1 / 86400, "t/d": 1e3 / 86400},
    "concentration": {"kg/m3": 1, "g/l": 1, "g/m3": 1e-3, "mg/l": 1e-3, "mg/m3": 1e-6, "ug/l": 1e-6, "ug/m3": 1e-9},
}  # fmt: skip

# Patterns for the words of which units are made, and what pint calls each. pint is never given a symbol as it was
# written, because it reads "cms" as centimetres, "mph" as a speed even for rain, and "Mm" as megametres.
_WORDS = {
    "m|met(?:er|re|ro)s?": "meter", "mm": "millimeter", "cm": "centimeter", "dm": "decimeter", "km": "kilometer",
    "ft|feet|foot": "foot", "usft": "survey_foot", "in|inch(?:es)?": "inch", "yd|yards?": "yard", "mi|miles?": "mile",
    "ha|hectares?": "hectare", "ac|acres?": "acre", "af": "acre_foot",
    "s|secs?|se[ck][ou]nd[eo]?[sn]?": "second", "msec": "millisecond", "mins?|mn|minut[eo][sn]?": "minute",
    "h|hrs?|hours?|heures?|std|stunden?|horas?|uur": "hour", "d|days?|jours?|tage?": "day", "wk|weeks?": "week",
    "yrs?|years?": "year",
    "l|ltr?|lit(?:er|re)s?": "liter", "kl": "kiloliter", "gal|gallons?|usgal": "gallon", "impgal": "imperial_gallon",
    "cumecs?|cms": "meter**3/second", "cfs|cusecs?": "foot**3/second", "cfm": "foot**3/minute", "cf": "foot**3",
    "cmh": "meter**3/hour", "cmd": "meter**3/day", "lps": "liter/second", "lpm": "liter/minute",
    "mld": "megaliter/day", "gpm|usgpm": "gallon/minute", "gph": "gallon/hour", "gpd": "gallon/day",
    "mgd": "megagallon/day", "mgal": "megagallon", "kcfs": "1000*foot**3/second", "million": "1e6", "thousand": "1e3",
    "kg": "kilogram", "g": "gram", "mg": "milligram", "ug": "microgram", "ng": "nanogram", "t|tonnes?": "tonne",
    "lbs?": "pound", "kts?|kn|knots?": "knot",
}  # fmt: skip
_SPELT_OUT = r"(?:nano|micro|milli|centi|deci|hecto|kilo|mega|giga)?(?:met(?:er|re)|lit(?:er|re)|gram|second)s?"
_SYMBOL = "(?:mm|cm|km|kg|mg|ug|ft|in|m|l|g)"  # those that are run together with the next, as in "mmh-1"
_HEIGHT = re.compile(  # a length, and the datum from which it is measured
    r"(m|[cm]m|met(?:er|re)s?|(?:us)?ft|feet|foot|in(?= ))[ +,]*"
    r"(?:a s l|a?od[nm]?|a[hls]d|a?cd|a?m?sl|agl|nap|taw|ngf|ign|navd|ngvd|cgvd|egm|evrf|dhhn|dvr|rh|lat|pnp"
    r"|m[lh]{1,2}w|(?:u|ue|uber)? ?(?:nh?n)|u ?[ma]|s ?l ?m|s ?n ?m|n ?p ?m|o ?h|above [a-z ]+)(?: ?(?:ign ?)?\d{2,4})?"
)
# Rewritings, in order, that bring the ways of writing a unit to one. They act on lower-case text with no accents.
_REWRITINGS: tuple[tuple[str, Any], ...] = (
    (r"\b10(?:\*\*|\^)\{?(-?\d+)", r"1e\1"),
    (r"\*\*|\^|[{}]", ""),
    (r"^1/1(0+) *(?=[a-z])", lambda zeros: f"1e-{len(zeros[1])} "),
    (r"(?<!\d)\.|\.(?!\d)|[_*·⋅()]|(?<=[a-z])-(?=[a-z])", " "),
    (r"\b(?:of )?(?:liquid )?water(?: equivalent)?\b|\b(?:international|intl?)\b", ""),
    (r"\b(?:(?:u ?s *)?survey|u ?s|s) *f(?:oo|ee)?t\b|\bf(?:oo|ee)?t *(?:u ?s(?: +survey)?|survey)\b", "usft"),
    (r"\b(?:imp(?:erial)?|uk) +gal(?:lons?)?\b", "impgal"),
    (r"\bus +(?=g)", ""),
    (r"\b(?:per|par|pro)\b", "/"),
    (r"\b(?:cubic|cu) +([a-z]+)|\b([a-z]+) +cube[sd]?\b", r"\1\g<2>3"),
    (r"\b(?:square|sq) +([a-z]+)", r"\g<1>2"),
)
# A slash, a word with its power, or a number. "103" is none: it is what remains of 10³ in plain text.
_TERM = re.compile(r" *(?:(/)|([a-z]+)(-?[1-3](?![\d.]))?|(10-\d|(?!10[1-9]\b)\d+\.?\d*(?:e[-+]?\d+)?)(?= *[a-z/]))")

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d.,\s][^.,]*)?")


def factor(unit: str, kind: str) -> float | None:
    """Find the factor that converts a unit to the base unit of its kind.

    Parameters
    ----------
    unit : str
        The unit, as people, UDUNITS or ECMWF write it: "m³/s", "cubic feet per second", "mm h-1", "m s**-1". Letter
        case matters only in "ML" or "Ml", a megalitre, and "mL"; "ml" may be either, and is not understood. Gallons
        are US gallons. A length may name its datum, as in "mAOD". A mass of water on an area, as in "kg m-2", counts
        as its depth.
    kind : str
        A key of `UNITS`.

    Returns
    -------
    float or None
        The factor, or None if this is no unit of that kind.

    Examples
    --------
    >>> factor("cm NAP", "length"), factor("kg m**-2 s**-1", "intensity"), factor("cms", "discharge")
    (0.01, 3600.0, 1)
    """
    name = re.sub(r"[ .]([a-z]+)\^?-1$", r"/\1", unit.lower().strip()).replace(" per ", "/")
    name = name.translate(str.maketrans("²³µμ", "23uu", " ^"))
    if known := UNITS[kind].get(name) or (UNITS[kind].get(name.removesuffix("s")) if len(name) > 2 else None):
        return known
    if kind == "intensity" and (ratio := re.fullmatch(r"([a-z]+)/([1-9]\d*)?([a-z]+)", name)):
        length, time = factor(ratio[1], "length"), factor(ratio[3], "time")
        if length and time:
            return 3.6e6 * length / (time * int(ratio[2] or 1))
    if kind != "speed" and any(name in units for units in UNITS.values()):
        return None
    text = _normalise(unit)
    if kind == "length" and (height := _HEIGHT.fullmatch(text)):
        return factor(height[1], kind)
    return next(filter(None, (_convert(reading, kind) for reading in _readings(text))), None)


def is_unit(text: str) -> bool:
    """Tell whether a text is made only of the words of units, whatever it measures. This does not load pint."""
    text = _normalise(text)
    return any(text in units for units in UNITS.values()) or bool(_HEIGHT.fullmatch(text) or _readings(text))


def _normalise(unit: str) -> str:
    """Rewrite a unit in lower-case words with whole powers, such as "kg m-2 s-1" or "ft3 / second"."""
    text = re.sub(r"\bmL\b", "milliliter", re.sub(r"\bM[Ll](?![a-zA-Z])", "megaliter", unit))
    text = re.sub(r"(?<=\b10)(?=[⁻²³⁴⁵⁶⁹])", "^", text)
    text = unicodedata.normalize("NFKD", text).lower().replace("−", "-").replace("μ", "u")
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    for pattern, replacement in _REWRITINGS:
        text = re.sub(pattern, replacement, text)
    return " ".join(text.split())


def _name(word: str) -> str | None:
    """Return what pint calls a word, or None if it is no unit."""
    spelt_out = word if re.fullmatch(_SPELT_OUT, word) else None
    return next((name for pattern, name in _WORDS.items() if re.fullmatch(pattern, word)), spelt_out)


def _readings(text: str) -> list[str]:
    """List what a normalised unit may mean, as expressions for pint. The list is empty if a word is unknown.

    All that follows a slash divides, as in "kg/m2s". With no slash and no negative power, as in "m3 d", the slash may
    have been left out. "ms" is a millisecond, or metres and seconds run together.
    """
    terms, sign, position = [], 1, 0
    while position < len(text):
        if not (term := _TERM.match(text, position)):
            return []
        position, (slash, word, power, number) = term.end(), term.groups()
        if slash:
            sign = -1
        elif number:
            terms.append((number.replace("10-", "1e-"), sign))
        else:
            joined = None if _name(word) else re.fullmatch(f"({_SYMBOL})(s|sec|min|hr?|d|day|m|(?<=g)l)", word)
            names = [_name(part) for part in (joined.groups() if joined else [word])]
            if not (last := names[-1]) or (word, power) == ("mm", "3"):  # Mm3 is also written for a million m³
                return []
            terms += [(str(first), sign) for first in names[:-1]] + [(last, sign * int(power or 1))]
    if not any(name[0].isalpha() or "/" in name for name, _ in terms):
        return []
    readings = [terms]
    if len(terms) > 1 and all(power > 0 and name[0].isalpha() for name, power in terms):
        readings.append([terms[0], *((name, -power) for name, power in terms[1:])])
    return ["*".join(f"({name})**{power}" for name, power in each) for each in readings] + ["ms"] * (text == "ms")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _convert(expression: str, kind: str) -> float | None:
    """Convert an expression for pint to the base unit of a kind, or return None if it has another dimension."""
    parse = _registry().parse_expression
    try:
        ratio = parse(expression) / parse(_readings(next(iter(UNITS[kind])))[0])
    except ArithmeticError:
        return None
    if kind in ("length", "intensity") and not ratio.dimensionless:
        ratio = ratio / parse("1000 kg/m**3")  # the density of water
    return float(f"{ratio.m_as(''):.15g}") or None if ratio.dimensionless else None


def looks_like_quantity(text: str) -> bool:
    """Tell whether a text is a number, with or without a unit, as opposed to the name of a file."""
    return _QUANTITY.fullmatch(text) is not None


def quantity(value: Any, kind: str) -> Any:
    """Convert a text such as "25 min" to a number in the base unit of its kind.

    Parameters
    ----------
    value : object
        Anything but a string is returned unchanged, for the caller to validate.
    kind : str
        A key of `UNITS`.

    Returns
    -------
    float or object
        The number, or the unchanged value.

    Raises
    ------
    ValueError
        If the text is not a number with an optional unit of that kind.

    Examples
    --------
    >>> quantity("25 min", "time")
    1500.0
    """
    if not isinstance(value, str):
        return value
    match = _QUANTITY.fullmatch(value)
    scale = (factor(match[2], kind) if match[2] else 1.0) if match else None
    if match is None or scale is None:
        raise ValueError(f'"{value}" is no {kind}; write a number, or a number and one of {", ".join(UNITS[kind])}')
    return float(match[1]) * scale
