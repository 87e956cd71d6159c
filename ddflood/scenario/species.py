"""What a flood's tracer and a transport scenario's species have in common: a name, decay, and a parent."""

from collections.abc import Sequence
from math import log

from ..core.table import Table
from .values import Amount, Duration, Word


class Substance(Table):
    """The keys of a substance that may decay, and may be produced by the decay of another.

    `half_life` is in s. The substance gains the share `yields` of the mass that its `parent` loses by decay.
    """

    name: Word
    half_life: Duration | None = None
    parent: str | None = None
    yields: Amount = 1.0

    @property
    def decay(self) -> float:
        """The first-order decay rate ln 2 / half_life, in 1/s; or 0 if there is no half-life."""
        return log(2) / self.half_life if self.half_life else 0.0


def check_chains(substances: Sequence[Substance]) -> None:
    """Raise ValueError unless all names differ, and each parent is listed before its child and has a half-life."""
    earlier: dict[str, Substance] = {}
    for each in substances:
        if each.name.casefold() in map(str.casefold, earlier):
            raise ValueError(f'two are named "{each.name}"; rename one')
        if each.parent is None and each.yields != 1:
            raise ValueError(f'"{each.name}" has yields, but no parent')
        if each.parent is not None and each.parent not in earlier:
            raise ValueError(f'the parent of "{each.name}" must be one of those above it, and "{each.parent}" is not')
        if each.parent is not None and not earlier[each.parent].half_life:
            raise ValueError(f'"{each.parent}" is the parent of "{each.name}", so it needs a half_life')
        earlier[each.name] = each
