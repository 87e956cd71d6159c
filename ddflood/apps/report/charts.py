"""Curves over time, laid out for the page's SVG."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from preconditioners.compiled import Vector

from ...io.grid import round_down

WIDTH, HEIGHT = 400, 150  # of the plot itself
_COLOURS = "#2264ad", "#d95f02", "#1b9e77", "#7570b3", "#a6761d", "#e7298a"


@dataclass(frozen=True)
class Chart:
    title: str
    unit: str
    curves: list[tuple[str, str, str]]  # the label, the colour and the points
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]

    @classmethod
    def of(cls, title: str, unit: str, times: Vector, curves: Mapping[str, Vector], least_span: float = 0.0) -> "Chart":
        """The axis spans at least `least_span`; with none, it includes zero."""
        values = np.concatenate([*curves.values(), [] if least_span else [0.0]])
        span = max(np.ptp(values), least_span) or 1.0
        step = round_down(span / 2.5)
        low, high = np.floor(values.min() / step + 1e-6), np.ceil((values.min() + span) / step - 1e-6)
        y_ticks = [(HEIGHT * (high - n) / (high - low), f"{n * step + 0.0:,.10g}") for n in np.arange(low, high + 1)]

        name, size = next(u for u in (("h", 3600), ("min", 60), ("s", 1)) if times[-1] >= 3 * u[1] or u[1] == 1)
        every = round_down(times[-1] / size / 3)
        x_ticks = [
            (WIDTH * t * size / times[-1], f"{t:g} {name}") for t in np.arange(0, 1.001 * times[-1] / size, every)
        ]

        x, lines = WIDTH * times / times[-1], []
        for (label, curve), colour in zip(curves.items(), _COLOURS, strict=False):
            y, kept = HEIGHT * (high - curve / step) / (high - low), _extremes(x, curve)
            lines.append((label, colour, " ".join(f"{x[i]:.1f},{y[i]:.1f}" for i in kept)))
        return cls(title, unit, lines, x_ticks, y_ticks)


def _extremes(x: Vector, y: Vector) -> list[int]:
    """The lowest and the highest point in each column of pixels, so that no peak is lost."""
    order = np.lexsort((y, x.astype(int)))
    first = np.flatnonzero(np.diff(x.astype(int), prepend=-1))
    return np.union1d(order[first], order[np.append(first[1:], len(x)) - 1]).tolist()
