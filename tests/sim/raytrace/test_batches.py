import pytest

from risd import InputError
from risd_sim.raytrace._layout import Tracing
from risd_sim.raytrace._sionna import batch_size


@pytest.mark.parametrize(("rays", "targets"), [(100_000, 128), (10**6, 13), (12 * 10**6, 1)])
def test_more_rays_mean_fewer_targets_at_once_and_more_paths_for_each(rays, targets):
    at_once, limit = batch_size(Tracing(rays=rays))
    assert at_once == targets
    assert limit / at_once >= rays / 4


def test_rays_that_cannot_fit_are_refused_by_their_key():
    with pytest.raises(InputError, match=r"tracing.rays: .* under 250,000,000"):
        batch_size(Tracing(rays=10**8))
