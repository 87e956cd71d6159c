"""Triangle (Shewchuk 1996)."""

from typing import Any

import numpy as np
import triangle

from .task import Points, Task, Triangles


def mesh(task: Task) -> tuple[Points, Triangles]:
    graph = {"vertices": task.vertices, "segments": task.segments} | ({"holes": task.holes} if len(task.holes) else {})
    # Triangle reads "1e-05" as "1".
    angle, area = (np.format_float_positional(float(bound), trim="-") for bound in (task.min_angle, task.max_area))
    # Segments are split in a pass of their own. Triangle keeps the room of its queue of them, and scans all of it at
    # each later split, which takes quadratic time.
    result = triangle.triangulate(graph, f"pDjS{task.most_nodes}")
    result = _refined(result, f"q{angle}a{area}S{task.most_nodes}")
    while task.zones and len(result["vertices"]) < task.most_nodes:
        if (wanted := task.finer_areas(result["vertices"], result["triangles"])) is None:
            break
        result = _refined(result, f"q{angle}aS{task.most_nodes}", triangle_max_area=wanted)
    return result["vertices"], result["triangles"]


def _refined(result: dict[str, Any], switches: str, **more: Any) -> dict[str, Any]:
    return triangle.triangulate(
        {key: result[key] for key in ("vertices", "triangles", "segments")} | more, f"rpD{switches}"
    )
