"""Triangle (Shewchuk 1996)."""

import numpy as np
import triangle

from .task import Points, Task, Triangles


def mesh(task: Task) -> tuple[Points, Triangles]:
    graph = {"vertices": task.vertices, "segments": task.segments} | ({"holes": task.holes} if len(task.holes) else {})
    # Triangle reads "1e-05" as "1".
    angle, area = (np.format_float_positional(float(bound), trim="-") for bound in (task.min_angle, task.max_area))
    result = triangle.triangulate(graph, f"pDjq{angle}a{area}S{task.most_nodes}")
    while task.zones and len(result["vertices"]) < task.most_nodes:
        if (wanted := task.finer_areas(result["vertices"], result["triangles"])) is None:
            break
        graph = {key: result[key] for key in ("vertices", "triangles", "segments")}
        result = triangle.triangulate(graph | {"triangle_max_area": wanted}, f"rpDq{angle}aS{task.most_nodes}")
    return result["vertices"], result["triangles"]
