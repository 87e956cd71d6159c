"""The flood model. `ddflood` itself offers what a user needs; the names here are for one who adds a part of their own.

Every model solves one equation, whose terms come from the parts of a `Discretisation`. The folders are in layers, and
each imports only from those before it: grid, sources, physics, then stepping, tracers and subgrid; and inertia.
"""

from .diffusive_wave import FloodProblem
from .grid.dual import DualMesh
from .grid.transfer import Transfer
from .model import FloodModel
from .physics.conveyance import Conveyance
from .physics.discretisation import Discretisation
from .physics.momentum import Momentum, Prediction
from .physics.storage import Storage

__all__ = [
    "Conveyance",
    "Discretisation",
    "DualMesh",
    "FloodModel",
    "FloodProblem",
    "Momentum",
    "Prediction",
    "Storage",
    "Transfer",
]
