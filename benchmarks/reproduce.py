"""Print a published table beside ours. Exits with 1 if ours is outside its stated tolerance."""

import argparse
from importlib import import_module
from pathlib import Path

NAMES = sorted(path.stem.replace("_", "-") for path in (Path(__file__).parent / "tables").glob("*.py"))

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=NAMES)
    parser.add_argument("--quick", action="store_true", help="a reduced size that takes seconds, as the tests run it")
    options = parser.parse_args()
    table = import_module("tables." + options.name.replace("-", "_"))
    print(table.__doc__)
    table.main(quick=options.quick)
