"""A map sheet: the frame, title, scale bar and buildings that every picture of a site has."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch, Rectangle
from matplotlib.path import Path as Curve
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from meshing.rings import polygons_in

from ..study.site import Site
from .grid import round_down

INK = "#23272e"
BUILDING = "#6b6560"
_DPI = 150
_LEFT, _RIGHT, _BOTTOM, _TOP = 0.6, 2.1, 0.75, 0.85  # inches of margin


class Sheet:
    """The map is `axes`, with the legend to its right."""

    def __init__(self, site: Site, title: str, subtitle: str) -> None:
        west, south, east, north = self.bounds = site.outline.bounds
        self._inches_per_metre = scale = min(9.0 / (east - west), 8.5 / (north - south))
        self._size = width, height = (east - west) * scale, (north - south) * scale
        self._sheet = across, up = max(width, 4.5) + _LEFT + _RIGHT, max(height, 3.6) + _BOTTOM + _TOP
        self.figure = Figure(figsize=(across, up), dpi=_DPI)
        FigureCanvasAgg(self.figure)
        self.axes = axes = self.figure.add_axes((_LEFT / across, 1 - (_TOP + height) / up, width / across, height / up))
        axes.set(xlim=(west, east), ylim=(south, north), autoscale_on=False)
        axes.tick_params(labelsize=7, length=2.5, colors=INK)
        axes.tick_params(axis="y", labelrotation=90)
        for axis, length in ((axes.xaxis, width), (axes.yaxis, height)):
            axis.set_major_locator(MaxNLocator(max(1, round(length / 1.4)), steps=[1, 2, 5, 10], min_n_ticks=1))
            axis.set_major_formatter(StrMethodFormatter("{x:.10g}"))
        for label in axes.get_yticklabels():
            label.set_verticalalignment("center")

        self._text(_LEFT, up - 0.38, title, size=min(14, 110 * (across - _LEFT) / max(len(title), 1)), weight="bold")
        self._text(_LEFT, up - 0.64, subtitle, size=9)
        system = site.crs.name if site.crs else "Local coordinates"
        self._text(_LEFT, 0.2, f"{system}, metres. Made with ddflood.", size=7, alpha=0.7)
        self._scale_bar()

    @property
    def pixel(self) -> float:
        """In metres."""
        return 1 / (self._inches_per_metre * _DPI)

    def fill(self, geometry: Any, **style: Any) -> None:
        """Draw polygons, with their holes."""
        rings = shapely.get_rings(shapely.orient_polygons(polygons_in(geometry)))
        points, ring = shapely.get_coordinates(rings, return_index=True)
        codes = np.where(np.diff(ring, prepend=-1) != 0, Curve.MOVETO, Curve.LINETO)
        self.axes.add_artist(PathPatch(Curve(points, codes), **style))

    def buildings(self, blocks: Any) -> list[Patch]:
        """Returns their entry for the legend, if there are any."""
        self.fill(blocks, facecolor=BUILDING, edgecolor="#4a4541", linewidth=0.3, zorder=4)
        return [Patch(facecolor=BUILDING, label="buildings and walls")] if len(blocks) else []

    def save(self, path: Path, title: str, legend: list[Any]) -> None:
        corner = (_LEFT + self._size[0] + 0.15) / self._sheet[0], 1 - _TOP / self._sheet[1]
        self.figure.legend(
            handles=legend,
            title=title,
            loc="upper left",
            bbox_to_anchor=corner,
            alignment="left",
            frameon=False,
            borderaxespad=0,
            fontsize=8.5,
            title_fontproperties={"size": 9.5, "weight": "bold"},
            handleheight=1.3,
        )
        self.figure.savefig(path, pil_kwargs={"compress_level": 3})

    def _text(self, x: float, y: float, text: str, **style: Any) -> None:
        """At inches from the lower left."""
        self.figure.text(x / self._sheet[0], y / self._sheet[1], text, color=INK, parse_math=False, **style)

    def _scale_bar(self) -> None:
        metres = round_down(1.6 / self._inches_per_metre)
        x, y, half = _LEFT + self._size[0] + 0.25, _BOTTOM, metres * self._inches_per_metre / 2
        for start, colour in ((x, INK), (x + half, "white")):
            bar = Rectangle((start, y), half, 0.06, facecolor=colour, edgecolor=INK, linewidth=0.6)
            bar.set_transform(self.figure.dpi_scale_trans)
            self.figure.add_artist(bar)
        self._text(x, y + 0.11, "0", size=8, ha="center")
        self._text(
            x + 2 * half, y + 0.11, f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m", size=8, ha="center"
        )
        self._text(x + half, y + 0.42, "N\n▲", size=11, ha="center", linespacing=0.9)
