"""The two errors with which a run can end. Each message names the cause and a remedy."""


class InputError(ValueError):
    """A scenario, a file that it names, or an option cannot be used.

    The message names the key or the file, the cause and a remedy. The command line prints it and exits with status 2.

    Examples
    --------
    >>> import ddflood
    >>> try:
    ...     ddflood.simulate("district", overrides={"mesh.max_area": -1})
    ... except ddflood.InputError as error:
    ...     print(str(error).partition(".toml: ")[2])
    mesh.max_area: must be greater than 0, not -1
    """


class SimulationError(RuntimeError):
    """A run or a download had valid input, but could not go on.

    For example, no time step converges, or a web service does not answer. The message names the cause and a remedy.
    The command line prints it and exits with status 1.
    """
