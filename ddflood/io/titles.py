"""Finding the unit in the title of a column."""

import re

from ..core.units import UNITS, factor, is_unit
from .zones import zone_in

# Phrases that are like units, or stand in brackets as units do, but change no number: "per interval", "km 12",
# "(mean)", "mod" for modelled, "1% AEP", "Mile End", magnesium, the "Q / " of "Q / m3 s-1", and a name such as "R-2".
_HARMLESS = re.compile(
    r"(?i:(?:\bper |/ ?)(?:interval|(?:time ?)?step|period|row|record)\b|\b[pk]?km \d+|^(?:time|date)/(?:time|date)"
    r"|[(\[] *(?:-|mean|avg|average|max|obs|observed|measured|simulated|model+ed|elapsed|total"
    r"|(?:ac)?cumul\w*) *[)\]])"
    r"|\bmod\b|\d[\d.]* ?%|\bMile(?= [A-Z\d])|^Mg |^[Qz] ?/ |\b[A-Z]-\d\b"
)
# Words that are no unit that we know, but may be one, or may change one.
_DOUBTFUL = re.compile(
    r".*[/%‰°×^*].*|[a-z]{1,3}-[123]|[kmti]{0,2}(?:c[mf]|m3|ft3|g|l|af|bb?l)p[sdhmy]|[kmt]c[mf][sdh]?|[a-z]?m3[a-z]*"
    r"|x10*|ml[ds]?|pp[mbt]v?|[hk]?pa|m?bar|psi|per|tenths?|hundred(?:th)?s?|thousands?|millions?|months?|m?bgl|below"
    r"|fathoms?|furlongs?|barrels?|bbl|cubic|acft|af[dy]|cbm|tp[dhy]|[mµμu]?mol|deg(?:rees?)?",
    re.I,
)
_SCALE = r"10{2,}|0\.0*1|1/10+|1e-?\d|10(?:\^|\*\*)[-−]?\d"
# Where a title divides into words, also in "FlowCFS", "stageft" and "tmin".
_BREAK = re.compile(
    r"[\s_;:,()\[\]{}]+|(?<=[^\W\d])[.-](?=[^\W\d]|$)|(?<=[a-z]{3})(?=[A-Z])"
    r"|(?<=[a-z]{4})(?=(?:cfs|m3s|mgd|gpm|lps)$)|(?<=stage|level|depth)(?=(?:ft|[cm]m)$)"
    r"|(?:(?<=^t)|(?<=^time))(?=(?:mins?|hrs?|hours|days)$)"
)


def unit_in(title: str, *kinds: str) -> str | None:
    """Find the unit that a title states, wherever it stands.

    Parameters
    ----------
    title : str
        The title of a column.
    *kinds : str
        The kinds of quantity that the column may hold, as keys of `UNITS`.

    Returns
    -------
    str or None
        The unit, which `factor` understands as one of the `kinds`; or None if the title states none.

    Raises
    ------
    ValueError
        If the title has two different units, or a word that may be a unit and is none of these kinds.

    Examples
    --------
    >>> unit_in("flow_cfs_mean", "discharge"), unit_in("minutes since start", "time"), unit_in("Q in", "discharge")
    ('cfs', 'minutes', None)
    """
    text = title
    if "time" in kinds:
        text = re.sub(r"(?i)since[ _]\d[^)\]]*", "", text)
        text = text.replace(zone_in(text) or "\0", " ")
    text = _HARMLESS.sub(" ", text.replace("_", " "))
    text = re.sub(r"^t\b(?!/)" if "time" in kinds else r"^[hd]\b(?!/)", "", text.strip(), flags=re.I)  # a symbol
    brackets = [part.strip() for part in re.findall(r"[(\[]((?:[^()\[\]]|\(.*?\))+)[)\]]", text) if part.strip()]
    found = [
        ([part], []) if part[0].isalpha() and _scale(part, kinds) else _search(part, kinds, True) for part in brackets
    ]
    units = [unit for some, _ in found for unit in some]
    doubts = [word for some, words in found for word in words if some or re.match(r"[x×*]|10|thous|mill|tenth", word)]
    if units:  # other words are then names, unless they multiply or divide the unit
        outside = re.sub(r"[(\[].*[)\]]", "()", text)
        if rate := re.search(r"\(\) *(?:per |/) *(.+)", outside):
            units = [f"{unit}/{rate[1]}" for unit in units]
        doubts += re.findall(r"(?:\bx|[×*]) ?10+\b|\b(?:tenth|thousand|million|below)s?\b", outside, re.I)
    else:
        units, doubts = _search(text, kinds, False)
        if not units and re.search(r"_in_", title, re.I) and "length" in kinds:
            doubts.append("in")
        doubts += [] if units else brackets
    if doubts := doubts + [unit for unit in units if not _scale(unit, kinds)]:
        usual = next(iter(UNITS[kinds[0]]))
        raise ValueError(f'"{doubts[0]}" in "{title}" may be a unit, but is no {kinds[0]} such as {usual}')
    if len({_scale(unit, kinds) for unit in units}) > 1:
        raise ValueError(f'"{title}" has more than one unit: {" and ".join(units)}')
    return units[0] if units else None


def _scale(unit: str, kinds: tuple[str, ...]) -> tuple[str, float] | None:
    """Return the first of the `kinds` that a unit is of, and its factor."""
    return next(((kind, round(scale, 15)) for kind in kinds if (scale := factor(unit, kind))), None)


def _search(text: str, kinds: tuple[str, ...], in_brackets: bool) -> tuple[list[str], list[str]]:
    """List the longest runs of words that are units of the `kinds`, and the other words that may be units."""
    words = [word for word in _BREAK.split(text.strip()) if word]
    units: list[str] = []
    doubts: list[str] = []
    start = 0
    while start < len(words):
        word = words[start]
        is_scale = re.fullmatch(_SCALE, word) and "time" not in kinds
        for end in range(min(len(words), start + 8), start, -1) if not word[0].isdigit() or is_scale else ():
            run = words[start:end]
            spellings = [" ".join(run), *(["/".join(run)] if len(run) == 2 and not is_scale else [])]
            # "in" is a preposition if more follows it, and a number after a unit is that of a station.
            if (run == ["in"] and end < len(words) and not in_brackets) or re.fullmatch(r"[\d.]+", run[-1]):
                continue
            if unit := next((each for each in spellings if is_unit(each) and _scale(each, kinds)), None):
                # Outside brackets, the 100 of "Q 100 m3/s" is as likely to be a return period.
                (doubts if is_scale and not in_brackets and word.isdigit() else units).append(unit)
                start = end
                break
        else:
            # No unit starts here. A lone letter is a subscript, "15min" an interval, and "(5 l/s)" a doubtful multiple.
            is_name = len(word) == 1 and (word.isupper() or not start or (word in "mt" and "time" not in kinds))
            is_interval = word[0].isdigit() or word.lower() == "in" or factor(word, "time") if is_unit(word) else False
            is_count = in_brackets and word[0].isdigit() and start + 1 < len(words) and _scale(words[start + 1], kinds)
            if is_count or _DOUBTFUL.fullmatch(word) or (is_unit(word) and not is_name and not is_interval):
                doubts.append(word)
            start += 1
    return units, doubts
