"""The layer takes supplies that balance only to the rounding of the histograms that they came from."""

import pytest

torch = pytest.importorskip("torch")

from oftcore.torch import NotSolved, min_cost  # noqa: E402

LEFT = torch.arange(143)
ENDS = torch.cat([LEFT, LEFT + 1]), torch.cat([LEFT + 1, LEFT])


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("apart", [1e-2, 1e-4, 0])
def test_wasserstein_1_between_near_histograms(dtype, apart):
    p, noise = torch.rand(2, 4, 144, dtype=dtype, generator=torch.Generator().manual_seed(0))
    q = 3 * p * (1 + apart * noise)
    supply, cost = p / p.sum(1, keepdim=True) - q / q.sum(1, keepdim=True), torch.ones(286, dtype=dtype)
    expected = supply.double().cumsum(1)[:, :-1].abs().sum(1)
    error = 144 * 4 * torch.finfo(dtype).eps
    assert min_cost(*ENDS, cost, supply).tolist() == pytest.approx(expected.tolist(), rel=1e-6, abs=error)
    with pytest.raises(NotSolved, match="infeasible"):
        min_cost(*ENDS, cost, supply + 1e-4 * p / p.sum(1, keepdim=True))
