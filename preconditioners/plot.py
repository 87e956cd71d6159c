"""A picture of a two-level method on a mesh."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.tri import Triangulation

from .coarse.skeleton import Skeleton
from .coarse.trefftz import Trefftz
from .compiled import Indices
from .decomposition.geometry import Geometry


def plot(mesh: Geometry, colours: list[Indices], coarse: Any, P: sp.csr_array, function: int | None) -> Figure:
    """Draw the subdomains and the coarse nodes, and beside them a close view of one basis function.

    `Schwarz.plot` calls this with its own data.

    Parameters
    ----------
    mesh : Geometry
        The partitioned mesh.
    colours : list of ndarray
        The subdomains of each colour, from `Decomposition.colours`.
    coarse : CoarseSpace or None
        The coarse space. Only `Trefftz` has coarse nodes to draw.
    P : scipy.sparse.csr_array
        The coarse basis. If it has no columns, only the subdomains are drawn.
    function : int or None
        The column of P to draw. None chooses a large one near the middle of the mesh.

    Returns
    -------
    matplotlib.figure.Figure
        The picture.

    Raises
    ------
    ValueError
        If P has no such column.
    """
    if function is not None and not -P.shape[1] <= function < P.shape[1]:
        raise ValueError(f"there are {P.shape[1]} basis functions, so there is no function {function}")
    figure = Figure(figsize=(11 if P.shape[1] else 6, 6), dpi=130, layout="constrained")
    panels = figure.subplots(ncols=2 if P.shape[1] else 1, squeeze=False)[0]
    triangles = Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.triangles)
    shades = np.zeros(mesh.cell.max() + 1)
    for shade, subdomains in enumerate(colours):
        shades[subdomains] = shade % 8
    panels[0].tripcolor(triangles, facecolors=shades[mesh.cell], cmap=colormaps["Pastel2"], vmin=0, vmax=8)
    panels[0].set_title(f"{len(np.unique(mesh.cell)):,} subdomains")

    if P.shape[1]:
        if function is None:
            weight, where = abs(P).sum(axis=0), mesh.points[~mesh.fixed]
            distance = np.hypot(*((abs(P).T @ where) / weight[:, None] - where.mean(axis=0)).T)
            function = int(np.argmin(np.where(weight >= np.median(weight), distance, np.inf)))
        values = np.zeros(len(mesh.points))
        values[~mesh.fixed] = P[:, [function]].toarray().ravel()
        low, high = (bound(mesh.points[values != 0], axis=0) for bound in (np.min, np.max))
        low, high = low - 0.15 * (high - low).max(), high + 0.15 * (high - low).max()
        figure.colorbar(panels[1].tripcolor(triangles, values, shading="gouraud", cmap="viridis"), shrink=0.8)
        panels[1].set(
            xlim=(low[0], high[0]), ylim=(low[1], high[1]), title=f"Basis function {function} of {P.shape[1]:,}"
        )

    style: dict[str, Any] = {"marker": "o", "linestyle": "", "color": "crimson", "markeredgewidth": 0}
    nodes = Skeleton.of(mesh, coarse.refinement).vertices if isinstance(coarse, Trefftz) else np.empty(0, dtype=int)
    for axes, colour, size in zip(panels, ("0.25", "white"), (3, 6), strict=False):
        axes.add_collection(LineCollection(list(mesh.points[mesh.interfaces()[0]]), colors=colour, linewidths=0.7))
        axes.plot(*mesh.points[nodes[~mesh.fixed[nodes]]].T, markersize=size, **style)
        axes.set_aspect("equal")
        axes.locator_params(nbins=4)
    legend = [Line2D([], [], color="0.25", label="skeleton"), Line2D([], [], label="coarse nodes", **style)]
    figure.legend(handles=legend[: 1 + bool(len(nodes))], loc="outside lower center", ncols=2, frameon=False)
    return figure
