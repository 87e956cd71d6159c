"""Each folder here was written by one release, through write.py. Every test runs on each of them."""

import shutil
from pathlib import Path

import pytest

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    """Work in a copy of the release's files."""
    shutil.unpack_archive(release / "files.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
