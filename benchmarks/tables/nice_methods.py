"""Boutilier (2024), Tables 3.8 to 3.11: the iterations that each method takes on the overflow of the Paillon.

The counts are not like for like. The terrain and footprints are not the thesis', and each partition has its own mesh.
Our steps stop at an imbalance of 1e-3 m at every node, which is ddflood's default and not the thesis' rule. The first
four tables have pointwise relaxation at the fronts, as ddflood has by default. The last has none, like the thesis.
"""

import tempfile

from common import Report, reference

import ddflood

TOLERANCE = 1e-3  # m
METHODS = "newton", "nks", "anderson", "two-step", "raspen1", "raspen"
# The total outer, GMRES and local iterations of each method but the first. The thesis' "Newton" is our nks.
PUBLISHED = {
    (8, 16): [(1797, 44146, 0), (2524, 0, 6849), (687, 20029, 1557), (686, 100453, 1574), (730, 12117, 2017)],
    (4, 8): [(1807, 33432, 0), (1902, 0, 6967), (638, 13164, 1827), (624, 33117, 1824), (650, 8065, 2334)],
    (2, 4): [(1776, 26753, 0), (1657, 0, 8538), (592, 9483, 2412), (571, 9040, 2478), (595, 6328, 3066)],
    (1, 2): [(1791, 21608, 0), (1225, 0, 7132), (597, 7794, 3831), (477, 3827, 3377), (515, 3983, 3698)],
}


# The quick form floods a corner of the built-in synthetic district, so it has no published counts.
SMALL = {"domain.synthetic.size": [200, 300], "mesh.max_area": 30, "time.end": 100, "time.max_step": 10}


def flood(scenario, method, subdomains, relax=True, **overrides):
    overrides |= {"solver": {"method": method, "relax": relax, "tolerance": TOLERANCE}, "mesh.subdomains": subdomains}
    with tempfile.TemporaryDirectory() as folder:
        return ddflood.simulate(scenario, folder, overrides=overrides).summary


def table(report, title, summaries, published):
    """Print a row for each method. Return its (outer, GMRES, local) iterations."""
    rows, counts = [], {}
    for method, summary in summaries.items():
        counts[method] = [round(summary["solver"][f"{kind}_iterations"]) for kind in ("outer", "linear", "local")]
        pairs = zip(counts[method], published.get(method, (0, 0, 0)), strict=True)
        cells = [f"{ours} ({theirs})" if theirs else ours or "" for ours, theirs in pairs]
        rows.append([method, summary["solver"]["steps"], *cells, f"{summary['volume']['stored']:,.0f}"])
    header = ["method", "steps", "outer", "GMRES", "local", "stored m³"]
    report.table(f"{title}, to an imbalance of {TOLERANCE:g} m", header, rows)
    return counts


def nice(report, subdomains, relax, methods=METHODS):
    scenario, published = reference("nice/overflow.toml"), dict(zip(METHODS[1:], PUBLISHED[subdomains], strict=True))
    summaries = {method: flood(scenario, method, list(subdomains), relax) for method in methods}
    title = "Ours (published) on {} × {} subdomains{}".format(*subdomains, "" if relax else ", with no relaxation")
    counts = table(report, title, summaries, published)
    if subdomains == (8, 16):
        within = all(ours <= theirs for ours, theirs in zip(counts["raspen"][:2], published["raspen"], strict=False))
        report.check(within, "two-level RASPEN is within the published counts")
    return list(summaries.values())


def small(report):
    summaries = {method: flood("district", method, [4, 6], **SMALL) for method in ("newton", "raspen1", "raspen")}
    counts = table(report, "A small synthetic district", summaries, {})
    report.check(counts["raspen"][1] < counts["raspen1"][1], "the coarse level saves GMRES iterations")
    return list(summaries.values())


def main(quick=False):
    report = Report()
    if quick:
        summaries = small(report)
    else:
        summaries = [summary for subdomains in PUBLISHED for summary in nice(report, subdomains, relax=True)]
        summaries += nice(report, (8, 16), relax=False, methods=("nks", "raspen"))
    stored = [summary["volume"]["stored"] for summary in summaries]
    spread = max(stored) / min(stored) - 1
    report.check(spread <= 0.005, f"all runs agree in stored volume within 0.5 %: {spread:.2%}")
    report.exit()
