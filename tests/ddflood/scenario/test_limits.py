import pytest

import ddflood


@pytest.mark.parametrize(
    ("limit", "change"),
    [("nodes", {}), ("frames", {"time.output_every": 1}), ("steps", {"time.max_step": 1}), ("raster_cells", {})],
)
def test_a_limit_can_be_set(yard, limit, change):
    with pytest.raises(ddflood.InputError, match=rf"over the limit of 500.*limits\.{limit}"):
        ddflood.simulate(yard, overrides={f"limits.{limit}": 500} | change)
