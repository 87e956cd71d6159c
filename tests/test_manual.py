"""The README's example runs, every page can be found, and every cited work is in the bibliography."""

import re
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
# A surname and a year, in the forms "Saad (2003)", "Hou and Wu 1997" and "Dolean et al. 2016".
CITATION = re.compile(
    r"\b([A-Z][a-zéèöüä]+(?:[A-Z'][a-z]{2,})?)(?:'s?)?(?: et al\.)?\s\(?((?:19|20)\d\d)\b(?![-.,]?\d| m\b)"
)
NOT_AUTHORS = re.compile(
    r"Since|In|From|(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)(\w*(ary|ber)|ch|il|e|y|ust)?"
)


def test_the_python_of_the_readme_solves_its_system():
    (block,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    exec(block, names := {})
    assert np.linalg.norm(names["b"] - names["A"] @ names["result"].x) <= 1e-8 * np.linalg.norm(names["b"])


@pytest.mark.parametrize("contents", ["README.md", "docs/index.md", "mkdocs.yml"])
def test_every_page_is_listed(contents):
    pages = {path.name for path in (ROOT / "docs").glob("*.md")} - {"index.md"}
    if contents == "README.md":  # the API's pages are filled in only on the built site
        pages = {page for page in pages if not page.startswith("api-")}
    assert not pages - set(re.findall(r"[\w-]+\.md", (ROOT / contents).read_text("utf-8")))


def test_every_cited_work_is_in_the_bibliography():
    bibliography = ROOT / "docs/bibliography.md"
    entries = re.findall(r"^- (.+?) \((\d{4})\)\. \S", bibliography.read_text("utf-8"), re.M)
    known = {(name, year) for authors, year in entries for name in re.findall(r"[\w']+", authors)}
    folders = "ddflood", "meshing", "preconditioners", "benchmarks", "examples", "docs"
    files = [path for folder in folders for path in (ROOT / folder).rglob("*") if path.suffix in (".py", ".md")]
    cited = {
        (name, year): path.relative_to(ROOT).as_posix()
        for path in {ROOT / "README.md", *files} - {bibliography}
        for name, year in CITATION.findall(" ".join(path.read_text("utf-8").split()))
        if not NOT_AUTHORS.fullmatch(name)
    }
    assert ("Boutilier", "2024") in cited
    assert not {work: path for work, path in cited.items() if work not in known}
