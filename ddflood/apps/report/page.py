"""Filling the page. Jinja escapes every value, so a name from a user's file stays text."""

from os import PathLike
from pathlib import Path
from typing import Any

import jinja2

from ...core.errors import InputError
from ...core.progress import duration
from ...flood.state import WET
from ...io.folder import REPORT
from ...io.grid import round_down
from ..flood.results.flood_map import DEPTH_LEGEND, STANDING_WATER
from ..flood.results.outputs import RESULTS
from ..maps import BUILDING, concentration_files, concentration_unit
from .charts import HEIGHT, WIDTH, Chart
from .pictures import Layers, embedded
from .results import Results

_MOST_CHARTS, _MOST_TRACER_CHARTS, _MOST_BUILDINGS = 24, 6, 20


def report(folder: str | PathLike[str]) -> Path:
    """Write report.html into a folder of results, and return its path. The page needs no other file, and no network."""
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
    layers = Layers.read(results.folder / RESULTS)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"duration": duration, "number": _number}
    return environment.get_template("page.html").render(
        summary=results.summary,
        layers=layers,
        labels=[duration(time) for time in layers.times],
        legend=[
            *DEPTH_LEGEND,
            *[(STANDING_WATER, "water at the start")] * layers.standing,
            (BUILDING, "buildings and walls"),
        ],
        scale=round_down(max(layers.grid.shape) * layers.grid.cell / 6),
        buildings=results.most_exposed(_MOST_BUILDINGS, WET),
        hydrographs=_hydrographs(results),
        tracers=_tracers(results),
        balance=_balance(results),
        health=_health(results),
        plot=(WIDTH, HEIGHT),
    )


def _number(value: float, digits: int = 0) -> str:
    return f"{value:,.{digits}f}"


def _hydrographs(results: Results) -> list[Chart]:
    """Of the deepest gauges, and of the largest discharges."""
    gauges, meters = results.summary["gauges"], results.summary.get("discharges", {})
    levels, flows = results.columns("gauges.csv"), results.columns("discharges.csv")
    deepest = sorted(gauges, key=lambda name: -gauges[name]["peak_depth"])[:_MOST_CHARTS]
    largest = sorted(meters, key=lambda name: -abs(meters[name]["peak"]))[:_MOST_CHARTS]
    return [
        Chart.of(name, "gauge, level in m", levels["time"], {"level": levels[f"level_{name}"]}, least_span=0.05)
        for name in gauges
        if name in deepest
    ] + [
        Chart.of(name, f"{meter['kind']}, m³/s", flows["time"], {"flow": flows[f"discharge_{name}"]})
        for name, meter in meters.items()
        if name in largest
    ]


def _tracers(results: Results) -> list[dict[str, Any]]:
    """Each has its map, and curves of its mass and at the gauges that it has reached most."""
    at_gauges, masses, tracers = results.columns("tracer_gauges.csv"), results.columns("tracer_balance.csv"), []
    for name, tracer in results.summary.get("tracers", {}).items():
        peaks = {gauge: record["peak"] for gauge, record in tracer["gauges"].items() if record["peak"]}
        unit, scale = concentration_unit(max(peaks.values(), default=0))
        charts = [
            Chart.of(gauge, f"gauge, {unit}", at_gauges["time"], {name: at_gauges[f"{name}_{gauge}"] / scale})
            for gauge in sorted(peaks, key=lambda gauge: -peaks[gauge])[:_MOST_TRACER_CHARTS]
        ]
        terms = [term for term in ("lying", "outflow", "losses", "decayed") if masses[f"{name}_{term}"].any()]
        fate = Chart.of("Where it is", "kg", masses["time"], {t: masses[f"{name}_{t}"] for t in ("stored", *terms)})
        picture = embedded((results.folder / concentration_files([name])[1]).read_bytes())
        tracers.append({"name": name, "map": picture, "charts": [*charts, fate], "mass": tracer["mass"]})
    return tracers


def _balance(results: Results) -> Chart:
    columns = results.columns("balance.csv")
    terms = [
        term for term in ("inflow", "rain", "outflow", "infiltration", "drains") if results.summary["volume"].get(term)
    ]
    return Chart.of("Since the start", "m³", columns["time"], {term: columns[term] for term in ("stored", *terms)})


def _health(results: Results) -> list[Chart]:
    if not (steps := results.columns("steps.csv")):
        return []
    iterations = {"outer": steps["outer_iterations"], "linear": steps["linear_iterations"]}
    used = {name: counts for name, counts in iterations.items() if name == "outer" or counts.any()}
    return [
        Chart.of("Length of each step", "s", steps["time"], {"step": steps["step"]}),
        Chart.of("Iterations in each step", "count", steps["time"], used),
    ]
