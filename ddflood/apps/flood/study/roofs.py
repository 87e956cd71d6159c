"""Where the rain on each part of the outline ends up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import shapely

from preconditioners.compiled import Vector

from .ground import Ground


@dataclass(frozen=True)
class Roofs:
    """The outline in *patches*: the ground around each node, and then each block."""

    ground: Ground

    @cached_property
    def centres(self) -> Vector:
        """A point of each patch."""
        mesh = self.ground.mesh
        return np.vstack([mesh.points, shapely.get_coordinates(shapely.point_on_surface(mesh.domain.buildings))])

    @cached_property
    def catchments(self) -> sp.csr_array:
        """(nodes, patches) in m². A block sheds its rain evenly along its walls. The sum is the outline's area."""
        mesh, own = self.ground.mesh, self.ground.lumped(1.0)
        blocks, edges, size = mesh.domain.buildings, mesh.wall_edges, len(own)
        start, end = mesh.points[edges.T]
        edge, block = shapely.STRtree(blocks).query_nearest(
            shapely.points((start + end) / 2), 2 * mesh.domain.tolerance, all_matches=False
        )
        nodes, block, lengths = edges[edge].ravel(), block.repeat(2), np.hypot(*(end - start)[edge].T).repeat(2)
        for lone in np.setdiff1d(np.arange(len(blocks)), block):  # such as a part of the outline that is all built
            nearest = np.argmin(np.square(mesh.points - self.centres[size + lone]).sum(axis=1))
            nodes, block, lengths = np.append(nodes, nearest), np.append(block, lone), np.append(lengths, 1.0)
        shed = shapely.area(blocks)[block] * lengths / np.bincount(block, lengths)[block]

        rows, columns = np.append(np.arange(size), nodes), np.append(np.arange(size), size + block)
        areas = sp.csr_array((np.append(own, shed), (rows, columns)), shape=(size, size + len(blocks)))
        return areas * (self.ground.site.outline.area / areas.sum())  # the mesh and the blocks differ by snapping
