"""A program, a command or a scenario that was written for a release still works. The interface may only grow."""

import hashlib
import json
import runpy
import subprocess
import sys
from itertools import takewhile
from pathlib import Path

import pytest

HERE = Path(__file__).parent
# A preconditioner changes the number of iterations, and not the solution. So these defaults may depend on the matrix.
CHOSEN_FOR_THE_MATRIX = "preconditioners.Schwarz had method=", "preconditioners.Schwarz had coarse="


def parameter_breaks(old, new):
    """The ways in which a call that fits the old parameters may not mean the same with the new ones."""
    old_named, new_named = (
        {name: default for name, _, default in (text.partition("=") for text in texts) if name != "*"}
        for texts in (old, new)
    )
    old_order, new_order = (
        [text.partition("=")[0] for text in takewhile(lambda text: text not in ("*", "**"), texts)]
        for texts in (old, new)
    )
    if new_order[: len(old_order)] != old_order:
        yield f"took ({', '.join(old_order)}) by position, and now takes ({', '.join(new_order)})"
    for name, default in old_named.items():
        if name not in new_named:
            yield f"has lost the parameter {name}"
        elif default and new_named[name] != default:
            yield f"had {name}={default}, and now has {new_named[name] or 'no default'}"
    for name, default in new_named.items():
        if name not in old_named and not default and not name.startswith("*"):
            yield f"requires the new parameter {name}"


def entry_breaks(old, new):
    for key, was in old.items():
        now = new.get(key)
        if key == "parameters" and now is not None:
            yield from parameter_breaks(was, now)
        elif key in ("bases", "choices"):
            yield from (f"has lost {item} from its {key}" for item in was if item not in (now or []))
        elif now != was and not (key == "required" and was):
            yield f"had {key} {was}, and now has {now}"


def breaks(old, new):
    found = [f"{name} is gone" for name in old if name not in new]
    found += [f"{name} {text}" for name in old if name in new for text in entry_breaks(old[name], new[name])]
    for name in new.keys() - old.keys():
        # The command or table that holds it: "ddflood mesh" for "ddflood mesh --set".
        holder = name.rpartition(".")[0] if "scenario: " in name else " ".join(name.split()[:2])
        # A key that took a plain value may now take a table as well. No released scenario has that table.
        was_plain = "scenario: " in name and not any(key.startswith(f"{holder}.") for key in old)
        if new[name].get("required") and (not holder or (holder in old and not was_plain)):
            found.append(f"{name} is new, and is required")
    return found


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    file = tmp_path_factory.mktemp("interface") / "interface.json"
    subprocess.run([sys.executable, HERE / "interface.py", file], check=True)
    return json.loads(file.read_text(encoding="utf-8"))


def test_names_flags_and_keys_are_kept(release, today):
    found = breaks(json.loads((release / "interface.json").read_text(encoding="utf-8")), today)
    found = [text for text in found if not text.startswith(CHOSEN_FOR_THE_MATRIX)]
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("new", "is_a_break"),
    [
        ("a b=1 * c=2", False),
        ("a=0 b=1 d=3 c=2 * e=4 **", False),
        ("b=1 a * c=2", True),
        ("a * b=1 c=2", True),
        ("a b * c=2", True),
        ("a b=5 * c=2", True),
        ("a b=1", True),
        ("a b=1 * c=2 d", True),
    ],
)
def test_a_changed_signature_is_told_from_an_extended_one(new, is_a_break):
    old = {"f": {"parameters": ["a", "b=1", "*", "c=2"]}}
    assert bool(breaks(old, {"f": {"parameters": new.split()}, "g": {}})) == is_a_break


def test_a_lost_or_newly_required_key_is_a_break():
    table, key = "flood scenario: rain", "flood scenario: rain.kind"
    old = {table: {"required": False}, key: {"required": False, "choices": ["a", "b"]}}
    assert not breaks(old, old | {key: {"required": False, "choices": ["a", "b", "c"]}})
    assert not breaks(old, old | {"flood scenario: snow.depth": {"required": True}})
    assert breaks(old, {table: old[table]})
    assert breaks(old, old | {key: {"required": False, "choices": ["a"]}})
    assert breaks(old, old | {table: {"required": True}})
    assert breaks(old, old | {f"{table}.factor": {"required": True}})


def test_the_examples_still_run_as_they_were_written(release, tmp_path, monkeypatch):
    """tests/test_examples.py runs those that are unchanged in examples/. The others are kept, and run, here."""
    monkeypatch.chdir(tmp_path)
    for name, digest in json.loads((release / "examples.json").read_text(encoding="utf-8")).items():
        copy = release / "examples" / name
        script = copy if copy.exists() else HERE.parents[1] / "examples" / name
        text = script.read_text(encoding="utf-8") if script.exists() else ""
        assert hashlib.sha256(text.encode()).hexdigest() == digest, f"{name} has changed: put the old text in {copy}"
        if copy.exists():
            runpy.run_path(str(copy), run_name="__main__")
