"""A decay chain in a flow around obstacles, with no mesh that fits them."""

import shapely

from ddflood import transport as tr

box, method = [(0, 8), (0, 4)], tr.FiniteCell((8, 4), degree=5, depth=4)
obstacles = [shapely.Point(2.5, 1.8).buffer(0.8), shapely.Polygon([(5, 1), (6.2, 2), (4.6, 3.1)])]
ammonium = tr.Problem(
    box,
    obstacles=obstacles,
    velocity=tr.potential_flow(box, obstacles, (0.5, 0), method),
    diffusivity=0.1,
    reaction=0.05,
    retardation=2,
    boundaries={"west": tr.Value(1)},
)
nitrite = tr.solve(ammonium.product(reaction=0.03), method, end=40, step=1)
print(f"At the outlet: {nitrite.parent(8, 2):.3f} of ammonium, and {nitrite(8, 2):.3f} of nitrite")
print(f"Cells of Péclet number 2.5 need degree {tr.degree_for(2.5)}")
