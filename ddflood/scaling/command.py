"""The command ``ddflood scale``. It imports the numerical code only when it runs, so that --help is quick."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _list(name: str, text: str) -> Any:
    return typer.Option(name, metavar="A,B,...", help=text)


def scale(
    problem: Annotated[str, typer.Argument(help="The word poisson, or a flood scenario.")] = "poisson",
    output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="Where to write.")] = Path("scaling"),
    weak: Annotated[bool, typer.Option("--weak", help="Grow the synthetic town with the subdomains.")] = False,
    subdomains: Annotated[str, _list("--subdomains", "Subdomains, each as a count or as NXxNY.")] = "16,64,256",
    ranks: Annotated[
        str, _list("--ranks", "MPI ranks. With --weak, a list as long as --subdomains is paired with it.")
    ] = "1",
    threads: Annotated[str, _list("--threads", "Threads on each rank.")] = "1",
    method: Annotated[
        str | None, _list("--method", "For poisson, ras or additive. For a flood, values of solver.method.")
    ] = None,
    coarse: Annotated[str, _list("--coarse", "Coarse spaces: trefftz, nicolaides, geneo or none.")] = "trefftz",
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the scenario.")
    ] = None,
    slurm: Annotated[bool, typer.Option("--slurm", help="Run nothing, but write DIR/slurm.sh.")] = False,
    merge: Annotated[bool, typer.Option("--merge", help="Only make the table and plots of the cases in DIR.")] = False,
) -> None:
    """Run a series of scalability experiments.

    Each combination of the listed values is one case. The results are DIR/scaling.csv and DIR/scaling.png. A case that
    DIR already holds is not run again.
    """
    from . import series, table

    if not merge:
        cases = series.plan(problem, weak, subdomains, ranks, threads, method, coarse, overrides or [])
        if slurm:
            print(f"Submit {series.write_slurm(output, cases)}, and then run `ddflood scale --merge -o {output}`")
            return
        series.run(output, cases)
    print(f"The results are {' and '.join(map(str, table.merge(output)))}")
