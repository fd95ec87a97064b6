"""What else PyTorch may ask of the layer: higher derivatives, `torch.compile`, and other devices."""

import pytest

from oftcore import _devices

torch = pytest.importorskip("torch")

from torch.autograd import forward_ad, functional  # noqa: E402

from oftcore.torch import FlowLayer, flow_layer, min_cost, transport_cost  # noqa: E402

PARALLEL = torch.tensor([0, 0]), torch.tensor([1, 1])
COST, SUPPLY = torch.tensor([[1.0, 2.0], [1.0, -1.0]], dtype=torch.float64)


def first_flow(cost):
    return flow_layer(*PARALLEL, cost, SUPPLY, epsilon=1.0)[0]


def gradient_penalty(function, point):
    point = point.clone().requires_grad_()
    value = function(point)
    (gradient,) = torch.autograd.grad(value, point, create_graph=True)
    return torch.autograd.grad(value + gradient.square().sum(), point)[0]


def forward_mode(function, point):
    with forward_ad.dual_level():
        return forward_ad.unpack_dual(function(forward_ad.make_dual(point, torch.ones_like(point)))).tangent


@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
@pytest.mark.parametrize(
    "ask", [functional.hessian, lambda f, x: functional.jvp(f, x, x), gradient_penalty, forward_mode]
)
def test_what_needs_more_than_the_gradient_raises(ask):
    with pytest.raises(NotImplementedError):
        ask(first_flow, COST)


def test_the_least_cost_has_second_derivatives_within_costs_or_within_amounts():
    def by_cost(point):
        return min_cost(*PARALLEL, point**3, SUPPLY)

    def by_supply(point):
        return min_cost(*PARALLEL, COST, point[0] ** 3 * SUPPLY)

    for function in (by_cost, by_supply):
        assert functional.hessian(function, COST).tolist() == [[6, 0], [0, 0]]
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        functional.hessian(lambda point: min_cost(*PARALLEL, point, point[0] * SUPPLY), COST)


def test_compiled_code_gives_the_eager_values_and_gradients():
    module = FlowLayer(*PARALLEL, epsilon=1.0)

    def step(cost):
        flows = first_flow(2 * cost) + module(cost, SUPPLY)[1]
        loss = flows + min_cost(*PARALLEL, cost.exp(), SUPPLY) + transport_cost(cost.outer(cost))
        return loss, torch.autograd.grad(loss, cost)

    cost = COST.clone().requires_grad_()
    torch.testing.assert_close(torch.compile(step, backend="aot_eager")(cost), step(cost))


class Elsewhere(torch.Tensor):
    """Like a tensor on MPS, it has no float64, and `copy_` into a float64 tensor takes nothing from it."""

    @classmethod
    def __torch_function__(cls, function, types, args=(), kwargs=None):
        if function is torch.Tensor.cpu:
            return args[0].as_subclass(torch.Tensor)
        if function is torch.Tensor.copy_ and args[0].dtype == torch.float64:
            return args[0].zero_()
        result = super().__torch_function__(function, types, args, kwargs)
        assert not (isinstance(result, cls) and result.dtype == torch.float64)
        return result


def test_tensors_come_over_from_a_device_without_float64():
    cost, supply = (each.float().as_subclass(Elsewhere) for each in (COST, SUPPLY))
    assert min_cost(*PARALLEL, cost, supply).item() == 1
    assert flow_layer(*PARALLEL, cost, supply, epsilon=1.0)[0].item() == pytest.approx(0.731059)


def test_a_fall_back_from_the_gpu_warns_in_each_pass(monkeypatch):
    def give_up(*arguments):
        raise _devices.GpuGaveUp("the GPU ran out of memory")

    monkeypatch.setattr(_devices, "wants_gpu", lambda *arguments: True)
    monkeypatch.setattr(_devices, "holding_gpu", give_up)
    warning = "solved on the CPU: the GPU ran out of memory"
    with pytest.warns(RuntimeWarning, match=warning):
        flow = first_flow(COST.clone().requires_grad_())
    with pytest.warns(RuntimeWarning, match=warning):
        flow.backward()
