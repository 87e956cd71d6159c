"""Boutilier (2024), Tables 3.8 to 3.11: the Paillon's overflow by each method, with the seconds that the thesis lacks.

The terrain and footprints are not the thesis', and each partition has its own mesh. The first four tables are ddflood
as it runs by default, with pointwise relaxation at the fronts. The last has none, like the thesis.
"""

import tempfile

from common import reference

import ddflood

METHODS = "newton", "nks", "anderson", "two-step", "raspen1", "raspen"
# Outer, GMRES and local iterations in all. The thesis' "Newton" is our nks.
PUBLISHED = {
    (8, 16): [(1797, 44146, 0), (2524, 0, 6849), (687, 20029, 1557), (686, 100453, 1574), (730, 12117, 2017)],
    (4, 8): [(1807, 33432, 0), (1902, 0, 6967), (638, 13164, 1827), (624, 33117, 1824), (650, 8065, 2334)],
    (2, 4): [(1776, 26753, 0), (1657, 0, 8538), (592, 9483, 2412), (571, 9040, 2478), (595, 6328, 3066)],
    (1, 2): [(1791, 21608, 0), (1225, 0, 7132), (597, 7794, 3831), (477, 3827, 3377), (515, 3983, 3698)],
}


def flood(**overrides):
    with tempfile.TemporaryDirectory() as folder:
        return ddflood.simulate(reference("nice/overflow.toml"), folder, overrides=overrides).summary


def table(report, subdomains, relax, methods=METHODS):
    rows, stored = [], []
    for method in methods:
        published = [(0, 0, 0), *PUBLISHED[subdomains]][METHODS.index(method)]
        summary = flood(**{"solver": {"method": method, "relax": relax}, "mesh.subdomains": list(subdomains)})
        counts = [round(summary["solver"][f"{kind}_iterations"]) for kind in ("outer", "linear", "local")]
        cells = [f"{ours} ({theirs})" if theirs else ours or "" for ours, theirs in zip(counts, published, strict=True)]
        stored.append(summary["volume"]["stored"])
        rows.append(
            [method, summary["solver"]["steps"], *cells, f"{summary['seconds']['solve']:.1f}", f"{stored[-1]:,.0f}"]
        )
    title = "{} × {} subdomains{}: ours (published)".format(*subdomains, "" if relax else ", no relaxation")
    report.table(title, ["method", "steps", "outer", "GMRES", "local", "seconds", "stored m³"], rows)
    if subdomains == (8, 16):
        report.check(counts[0] <= 730 and counts[1] <= 12117, "two-level RASPEN is within the published counts")
    return stored


def run(report):
    for method in ("newton", "two-step", "raspen"):  # fills the cache of compiled code
        flood(**{"solver.method": method, "time.end": 10})
    stored = [volume for subdomains in PUBLISHED for volume in table(report, subdomains, relax=True)]
    stored += table(report, (8, 16), relax=False, methods=("nks", "raspen"))
    spread = max(stored) / min(stored) - 1
    report.check(spread <= 0.005, f"all runs agree in stored volume within 0.5 %: {spread:.2%}")
