"""The preconditioners and nonlinear solvers as Python types of PETSc. They need the extra `mpi`.

-pc_type python -pc_python_type preconditioners.petsc.Schwarz
-snes_type python -snes_python_type preconditioners.petsc.RASPEN
"""

try:
    import mpi4py.MPI  # noqa: F401  # first, so that PETSc finds MPI's library loaded
    import petsc4py  # noqa: F401
except ImportError as error:
    raise ImportError(f"{error}: install ddflood with its extra mpi, as docs/clusters.md says") from error

from .communicator import MPICommunicator
from .pc import Schwarz
from .snes import RASPEN, Anderson, TwoStep

__all__ = ["RASPEN", "Anderson", "MPICommunicator", "Schwarz", "TwoStep"]
