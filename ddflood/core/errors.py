"""The two ways in which a run can end badly. Each message names the cause and a remedy."""


class InputError(ValueError):
    """A scenario, or a file that it names, cannot be used. The command line exits with 2."""


class SimulationError(RuntimeError):
    """A run that had started could not go on. The command line exits with 1."""
