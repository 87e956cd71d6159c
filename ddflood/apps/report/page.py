"""`ddflood report`: filling the page. Jinja escapes every value, so a name from a user's file stays plain text."""

from os import PathLike
from pathlib import Path

import jinja2

from ...core.errors import InputError
from ...core.progress import duration
from ...io.folder import REPORT
from . import flood, transport
from .charts import HEIGHT, WIDTH
from .results import Results


def report(folder: str | PathLike[str]) -> Path:
    """Write one HTML page on the results of a flood or a transport run.

    The page has the map over time, the gauges, the water or mass balance and the warnings. For a flood it also has
    the most exposed buildings and the solver's effort. It needs no other file, and no network.

    Parameters
    ----------
    folder : str or path
        The results of `simulate` or `transport.simulate`. The page is written there, as report.html.

    Returns
    -------
    pathlib.Path
        The path of the page.

    Raises
    ------
    InputError
        If the folder holds no finished run, or one of its files is missing or damaged.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import ddflood
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     scenario = pathlib.Path(folder, "pond.toml")
    ...     _ = scenario.write_text("domain.bounds = [0, 0, 10, 10]")
    ...     overrides = {"initial.depth": 1, "mesh.max_area": 10, "time": {"end": 1, "output_every": 1, "max_step": 1}}
    ...     result = ddflood.simulate(scenario, pathlib.Path(folder, "out"), overrides=overrides)
    ...     print(ddflood.report(result.folder).name)
    report.html
    """
    folder = Path(folder)
    try:
        page = _page(Results.read(folder))
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, jinja2.UndefinedError) as error:
        raise InputError(f"{folder}: a result file is missing or damaged ({error}); run the scenario again") from error
    draft = (folder / REPORT).with_suffix(".part")
    try:
        draft.write_text(page, encoding="utf-8")
        return draft.replace(folder / REPORT)
    finally:
        draft.unlink(missing_ok=True)


def _page(results: Results) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"duration": duration, "number": _number, "significant": _significant}
    name, kind = ("transport.html", transport) if "species" in results.summary else ("flood.html", flood)
    environment.globals["plot"] = WIDTH, HEIGHT
    return environment.get_template(name).render(summary=results.summary, **kind.contents(results))


def _number(value: float, digits: int = 0) -> str:
    return f"{value:,.{digits}f}"


def _significant(value: float) -> str:
    """Three significant digits, or more where that avoids an exponent on a large number."""
    return _number(value) if abs(value) >= 100 else f"{value:.3g}"
