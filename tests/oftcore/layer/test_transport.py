"""`transport_cost`, against POT and finite differences."""

import math

import ot
import pytest

import oftcore

torch = pytest.importorskip("torch")

from oftcore.torch import NotSolved, transport_cost  # noqa: E402


def matrices(*shape):
    torch.manual_seed(0)
    *batch, sources, sinks = shape
    sizes = shape, (*batch, sources), (*batch, sinks)
    cost, supply, demand = (torch.randn(size, dtype=torch.float64) for size in sizes)
    return [each.requires_grad_() for each in (cost, supply.softmax(-1), demand.softmax(-1))]


@pytest.mark.parametrize("shape", [(3, 5, 1), (3, 1, 5), (3, 7, 4), (2, 40, 50), (1, 300, 450)])
def test_the_cost_the_plan_and_the_duals_are_those_of_pot(shape):
    inputs = matrices(*shape)
    found = []
    for value in (
        transport_cost(*inputs),
        torch.stack([ot.emd2(a, b, c) for c, a, b in zip(*inputs, strict=True)]),
    ):
        plan, *duals = torch.autograd.grad(value.sum(), inputs)
        found.append([value, plan, *(each - each.mean(-1, keepdim=True) for each in duals)])
    torch.testing.assert_close(*found, atol=1e-9, rtol=1e-9)


def test_the_gradients_are_the_finite_differences_and_dimensions_broadcast():
    cost, supply, demand = matrices(2, 3, 4)
    inputs = [each.detach().requires_grad_() for each in (cost[:, None], supply, demand[0])]
    assert transport_cost(*inputs).shape == (2, 2)
    assert torch.autograd.gradcheck(transport_cost, inputs)


@pytest.mark.parametrize("dtype", [torch.int64, torch.bfloat16, torch.float32, torch.float64])
def test_weights_are_uniform_by_default(dtype):
    cost = torch.tensor([[0, 6, 12], [12, 6, 3]], dtype=dtype)
    value = transport_cost(cost)
    assert value.dtype == (dtype if dtype.is_floating_point else torch.float32)
    assert value.item() == pytest.approx(3, rel=4 * torch.finfo(value.dtype).eps)
    assert transport_cost(cost.expand(0, 2, 3)).shape == (0,)


def test_padding_forbidden_pairs_and_totals_that_differ_slightly():
    cost = torch.tensor([[math.inf, 2, 0], [1, 0, 0], [0, 0, 0]], requires_grad=True)
    value = transport_cost(cost, torch.tensor([1.0, 1.0, 0.0]), torch.tensor([1.00001, 1.00001, 0.0]))
    assert value.item() == pytest.approx(3)
    torch.testing.assert_close(
        torch.autograd.grad(value, cost)[0], torch.tensor([[0.0, 1, 0], [1, 0, 0], [0, 0, 0]])
    )
    assert transport_cost(cost, torch.zeros(3), torch.zeros(3)) == 0


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("penalty", [1e9, 1e30])
def test_rounding_sends_nothing_over_a_huge_penalty(dtype, penalty):
    cost = torch.tensor([[1, 1, 1, penalty], [penalty, penalty, penalty, 2]], dtype=dtype)
    weights = (torch.tensor(each, dtype=dtype) for each in ([0.3, 0.7], [0.1, 0.1, 0.1, 0.7]))
    assert transport_cost(cost, *weights).item() == pytest.approx(1.7)


@pytest.mark.parametrize(
    "change, error, message",
    [
        ({"cost": torch.ones(3)}, oftcore.InvalidProblem, r"shape \(..., sources, sinks\)"),
        ({"cost": torch.tensor([[1, math.nan]])}, oftcore.InvalidProblem, r"cost\[0, 1\] is nan"),
        ({"supply": torch.ones(3)}, oftcore.InvalidProblem, r"supply has the shape \(3,\), for 2 sources"),
        ({"demand": torch.tensor([2.0, 0, -1])}, oftcore.InvalidProblem, r"demand\[2\] is -1"),
        ({"supply": torch.ones(5, 2)}, oftcore.InvalidProblem, "do not broadcast"),
        ({"supply": [0.5, 0.5]}, TypeError, "supply must be a tensor"),
        (
            {"supply": torch.ones(2)},
            NotSolved,
            "member 0 is infeasible: its supply totals 2, and its demand 1",
        ),
        (
            {"cost": torch.tensor([[[1, 1], [1, 1]], [[1, math.inf]] * 2])},
            NotSolved,
            "member 1 is infeasible",
        ),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        transport_cost(**{"cost": torch.ones(4, 2, 3)} | change)
