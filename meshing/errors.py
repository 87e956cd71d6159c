"""The one error that meshing raises."""


class MeshingError(ValueError):
    """A file or a geometry cannot be made into a mesh. The message names the cause."""
