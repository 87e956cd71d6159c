"""What a tracer costs on nice/overflow.toml, in whole processes, and whether it keeps its mass and its bounds."""

import statistics
import tempfile
from pathlib import Path

import netCDF4
from common import Report, ddflood, median_and_range, reference, summary_of

SPILL = "spill = [{where = [1045250, 6299250], mass = 500, start = 200, duration = 900}]"
CASES = {
    "none": "[]",
    "in all water": '[{name = "dye", concentration = 1}]',
    "a pulse in the river": '[{name = "dye", concentration = {Paillon = "%s"}}]',
    "a spill that diffuses and decays": f'[{{name = "dye", diffusivity = 1, half_life = "1 h", {SPILL}}}]',
}
ROUNDS = 5


def main():
    report, times, rows = Report(), {name: [] for name in CASES}, []
    with tempfile.TemporaryDirectory() as scratch:
        (pulse := Path(scratch, "pulse.csv")).write_text("time,concentration\n0,2\n300,2\n310,5\n600,5\n610,2\n")
        for _ in range(1 + ROUNDS):  # the first fills the cache of compiled code
            for name, tracer in CASES.items():
                options = "--overwrite", "--set", "tracer=" + tracer.replace("%s", pulse.as_posix())
                times[name].append(
                    ddflood("simulate", reference("nice/overflow.toml"), "-o", Path(scratch, name), *options).seconds
                )
        for name, bounds in zip(list(CASES)[1:], ((1, 1), (2, 5), (0, float("inf"))), strict=True):
            mass = summary_of(Path(scratch, name))["tracers"]["dye"]["mass"]
            with netCDF4.Dataset(Path(scratch, name, "results.nc")) as file:
                c = file["concentration_dye"][:][file["depth"][:] > 0.0101]
            error = abs(mass["error"]) / (mass["inflow"] + mass["spilt"])
            added = [ours / plain - 1 for ours, plain in zip(times[name][1:], times["none"][1:], strict=True)]
            rows.append([name, median_and_range(added, ".0%"), f"{error:.0e}", f"{c.min():.7g} to {c.max():.7g}"])
            report.check(
                error < 1e-9 and bounds[0] <= c.min() <= c.max() <= bounds[1], f"{name}: keeps mass and bounds"
            )
            report.check(statistics.median(added) <= 0.3, f"{name}: adds at most 30 % in the median")
    title = f"Median (range) of {ROUNDS} rounds on two threads. With no tracer: {median_and_range(times['none'][1:])} s"
    report.table(title, ["tracer", "added time", "mass error", "range"], rows)
    report.exit()


if __name__ == "__main__":
    main()
