"""Print a published table beside ours. Exits with 1 if ours is outside its stated tolerance."""

import argparse
from importlib import import_module
from pathlib import Path

from common import Report

NAMES = sorted(path.stem.replace("_", "-") for path in (Path(__file__).parent / "tables").glob("*.py"))

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=NAMES)
    table = import_module("tables." + parser.parse_args().name.replace("-", "_"))
    print(table.__doc__)
    report = Report()
    table.run(report)
    report.exit()
