import pytest

from meshing.engines import worker


@pytest.fixture(scope="module", params=list(worker.ENGINES))
def engine(request):
    """Makes each engine in turn the default."""
    pytest.importorskip(request.param)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(worker, "choose_engine", lambda _: request.param)
        yield request.param
