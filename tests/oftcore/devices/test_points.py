"""The pricing in tiles through the CuPy back end."""

import pytest

from tests.oftcore.points.clouds import check_optimal, cloud


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean", "cityblock"])
def test_points_in_many_dimensions_are_priced_on_the_gpu(any_gpu, metric):
    solution = check_optimal(cloud(130, 1100, 9, metric), device="gpu")
    assert (solution.device, solution.stages) == ("gpu", ("multiscale", "proof"))
