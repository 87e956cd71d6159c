"""The scale command. It imports the numerical code only once it runs, so that --help is quick."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _list(name: str, text: str) -> Any:
    return typer.Option(name, metavar="A,B,...", help=text)


def scale(
    problem: Annotated[str, typer.Argument(help="poisson, or a flood scenario.")] = "poisson",
    output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="Where to write.")] = Path("scaling"),
    weak: Annotated[bool, typer.Option("--weak", help="Grow the synthetic town with the subdomains.")] = False,
    subdomains: Annotated[str, _list("--subdomains", "Each a count, or NXxNY.")] = "16,64,256",
    ranks: Annotated[str, _list("--ranks", "With --weak, as many as --subdomains go with them in turn.")] = "1",
    threads: Annotated[str, _list("--threads", "Of each rank.")] = "1",
    method: Annotated[str | None, _list("--method", "ras or additive; for a flood, as solver.method.")] = None,
    coarse: Annotated[str, _list("--coarse", "trefftz, nicolaides, geneo or none.")] = "trefftz",
    overrides: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key.")] = None,
    slurm: Annotated[bool, typer.Option("--slurm", help="Run nothing, but write DIR/slurm.sh.")] = False,
    merge: Annotated[bool, typer.Option("--merge", help="Only make the table and plots of the cases in DIR.")] = False,
) -> None:
    """Run a series of scalability experiments.

    Writes scaling.csv and scaling.png. A case that DIR already holds is not run again.
    """
    from . import series, table

    if not merge:
        cases = series.plan(problem, weak, subdomains, ranks, threads, method, coarse, overrides or [])
        if slurm:
            print(f"Submit {series.write_slurm(output, cases)}, and then run `ddflood scale --merge -o {output}`")
            return
        series.run(output, cases)
    print(f"The results are {' and '.join(map(str, table.merge(output)))}")
