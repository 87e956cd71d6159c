"""All the sources of one step: their sums for the equations, and afterwards the part that each has had."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from preconditioners.compiled import Vector

from ..grid.dual import DualMesh
from ..grid.state import State
from ..grid.transfer import numbered
from .source import Source, Terms


class StepSources:
    """The terms of `sources` in the step from `state` to the time `end`.

    Attributes
    ----------
    supply, demand, leakage : arrays
        The sums of the terms at each node. The last two are empty if no source has such a term.
    """

    def __init__(self, sources: Sequence[Source], dual: DualMesh, state: State, end: float) -> None:
        self._dual = dual
        self._terms = [_checked(source, source.terms(dual, state, end), len(dual)) for source in sources]
        self.supply = self.weighted_supply(np.ones(len(sources)))
        self.demand, self.leakage = (
            self._sum(name) if any(getattr(terms, name) is not None for terms in self._terms) else np.empty(0)
            for name in ("demand", "leakage")
        )

    def weighted_supply(self, factors: Vector) -> Vector:
        """The sum of the supplies, each times a factor such as a concentration."""
        total = np.zeros(len(self._dual))
        for terms, factor in zip(self._terms, factors, strict=True):
            if terms.supply is not None and factor:
                total[terms.nodes] += terms.supply * factor
        return total

    def apportion(self, taken: Vector, leaked: Vector) -> Iterator[tuple[float, Any, Vector]]:
        """Divide among the sources the m³/s that the demands have `taken` from each node, and those that have `leaked`.

        Yields, for each source, its net m³/s into this rank's nodes, the nodes that it acts on, and its losses there.
        """
        left = taken.copy()
        for supply, demand, leakage, nodes in self._terms:
            lost: Any = 0.0
            if demand is not None:
                lost = np.minimum(left[nodes], demand)
                left[nodes] -= lost
            if leakage is not None:
                lost = lost + leaked[nodes] * leakage / np.maximum(self.leakage[nodes], 1e-300)
            gain = -lost if supply is None else supply - lost
            yield self._dual.local_sum(gain, nodes) if np.ndim(gain) else 0.0, nodes, lost

    def _sum(self, name: str) -> Vector:
        total = np.zeros(len(self._dual))
        for terms in self._terms:
            if (values := getattr(terms, name)) is not None:
                total[terms.nodes] += values
        return total


def _checked(source: Source, terms: Terms, size: int) -> Any:
    """The terms with an array for each that is given, and with `nodes` as an index."""
    if not isinstance(terms, Terms):
        raise TypeError(f'the source "{source.name}" must return Terms, not {type(terms).__name__}')
    nodes: Any = slice(None)
    if terms.nodes is not None:
        nodes = numbered(terms.nodes, size, f'the nodes of the source "{source.name}"')
        if len(np.unique(nodes)) < len(nodes):
            raise ValueError(f'the nodes of the source "{source.name}" must be distinct')
        size = len(nodes)
    arrays: dict[str, Any] = {}
    for name in ("supply", "demand", "leakage"):
        if (values := getattr(terms, name)) is not None:
            if np.shape(values) not in ((), (size,)):
                raise ValueError(f'the {name} of the source "{source.name}" needs a value for each of {size} nodes')
            arrays[name] = values = np.broadcast_to(np.asarray(values, dtype=float), size)
            if size and not 0 <= values.min() <= values.max() < np.inf:
                raise ValueError(f'the {name} of the source "{source.name}" is negative, NaN or infinite')
    return Terms(**arrays, nodes=nodes)
