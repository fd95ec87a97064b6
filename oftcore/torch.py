"""Minimum-cost flow as a differentiable PyTorch layer. It needs the extra `torch`. See docs/layer.md."""

import math
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import partial, reduce
from itertools import zip_longest
from typing import Any, NoReturn

import numpy as np

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "oftcore.torch needs PyTorch: pip install 'oft-pipeline[torch]'", name=error.name
    ) from error
from torch import Tensor

from oftcore._arrays import F64
from oftcore._devices import require
from oftcore._errors import InvalidProblem
from oftcore._layer import exact, regularized
from oftcore._layer.batch import ALLOWED_MISS, ROUNDINGS, NotSolved, member_name
from oftcore._layer.packs import Packs
from oftcore._options import Options
from oftcore._status import Status

__all__ = ["FlowLayer", "NotSolved", "flow_layer", "min_cost", "transport_cost"]


# The solvers are not PyTorch code, so `torch.compile` must call them as they are, in both passes.
@torch.compiler.disable
def flow_layer(
    source: Tensor,
    target: Tensor,
    cost: Tensor,
    supply: Tensor,
    capacity: Tensor | float | None = None,
    epsilon: float = 0.1,
    tol: float = 1e-6,
) -> Tensor:
    """The balanced flow that minimises `sum(cost * flow + epsilon * flow * (log(flow) - 1))`.

    `cost`, `supply` and `capacity` may have leading batch dimensions, which broadcast, and each gets a
    gradient. The result has the shape `(..., edges)`, and their dtype and device. Backflow is kept.

    Args:
        source: by edge, the node that it leaves. Nodes are numbered from 0.
        target: by edge, the node that it enters.
        cost: `(..., edges)`, the cost of a unit of flow. `inf` forbids the edge.
        supply: `(..., nodes)`, outflow less inflow. It sums to 0 on each connected component.
        capacity: `(..., edges)` or one number, the most flow. `inf` is no limit.
        epsilon: the weight of the entropy, in the units of `cost`. More gives a smoother flow, sooner.
        tol: the share of each member's supply that may stay out of balance.

    Raises:
        NotSolved: a batch member is infeasible, or does not converge. The error names it.
        InvalidProblem: a tensor has the wrong shape, or a value such as NaN.
        DeviceError: the tensors are on a GPU, and CuPy cannot use it.
    """
    _check_settings(epsilon, tol)
    columns = _broadcast(source, target, cost, supply, capacity)
    return _RegularizedFlow.apply(source, target, _precision(supply), float(epsilon), float(tol), *columns)


@torch.compiler.disable
def min_cost(
    source: Tensor, target: Tensor, cost: Tensor, supply: Tensor, capacity: Tensor | float | None = None
) -> Tensor:
    """The exact least cost of each batch member. The arguments are those of `flow_layer`.

    Its gradients are the optimal flow (by cost), the potentials (by supply) and the negative reduced costs
    (by capacity). Where the optimum is not unique, they are those of one optimum.

    Raises:
        NotSolved: a batch member is infeasible or unbounded. The error names it.
    """
    columns = _broadcast(source, target, cost, supply, capacity)
    return _MinCost.apply(source, target, _precision(supply), *columns)


@torch.compiler.disable
def transport_cost(cost: Tensor, supply: Tensor | None = None, demand: Tensor | None = None) -> Tensor:
    """The exact, proven cost of optimal transport for each matrix of a batch.

    The leading dimensions broadcast, and the result has their shape. Its gradient by cost is the optimal
    plan, and those by supply and demand are the dual values. Where there are several optima, they are those
    of one.

    Args:
        cost: `(..., n, m)`, the cost of a unit from each source to each sink. `inf` forbids the pair.
        supply: `(..., n)`, at least 0. By default uniform, with a total of 1.
        demand: `(..., m)`, likewise. Totals that differ by up to 2e-5 of themselves are evened out, by
            scaling the demand.

    Raises:
        NotSolved: a member's totals differ by more, or its allowed pairs cannot carry them.
        InvalidProblem: a tensor has the wrong shape, or a value such as NaN.

    Example:
        >>> transport_cost(torch.tensor([[1.0, 4.0], [3.0, 2.0]]))
        tensor(1.5000)
    """
    given = {name: each for name, each in (("supply", supply), ("demand", demand)) if each is not None}
    _check_matrices(cost, given)
    shape, dtype = _common_form({"cost": cost.flatten(-2), **given})
    sources, sinks = cost.shape[-2:]
    precision = max(map(_precision, [cost.new_empty(0, dtype=dtype), *given.values()]))
    supply, demand = (
        (cost.new_full((size,), 1 / size, dtype=dtype) if each is None else each.to(dtype)).expand(
            *shape, size
        )
        for each, size in ((supply, sources), (demand, sinks))
    )
    amounts = torch.cat([supply, -_scaled_to(supply, demand, precision)], dim=-1)
    pairs = torch.arange(sources * sinks, device="cpu")
    source, target = pairs // sinks, sources + pairs % sinks
    return _MinCost.apply(
        source, target, precision, *_broadcast(source, target, cost.flatten(-2), amounts, None)
    )


class FlowLayer(torch.nn.Module):
    """`flow_layer` on one graph, whose `source` and `target` are buffers. It has no parameters."""

    source: Tensor
    target: Tensor

    def __init__(self, source: Tensor, target: Tensor, epsilon: float = 0.1, tol: float = 1e-6) -> None:
        super().__init__()
        _check_settings(epsilon, tol)
        self.register_buffer("source", torch.as_tensor(source))
        self.register_buffer("target", torch.as_tensor(target))
        self.epsilon, self.tol = epsilon, tol

    def forward(self, cost: Tensor, supply: Tensor, capacity: Tensor | float | None = None) -> Tensor:
        return flow_layer(self.source, self.target, cost, supply, capacity, self.epsilon, self.tol)

    def extra_repr(self) -> str:
        return f"edges={len(self.source)}, epsilon={self.epsilon}, tol={self.tol}"


class _RegularizedFlow(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        source: Tensor,
        target: Tensor,
        precision: float,
        epsilon: float,
        tol: float,
        *columns: Tensor,
    ) -> Tensor:
        # Rounded supplies may overfill a cut by their rounding.
        ctx.settings = settings = epsilon, max(tol, precision)
        ctx.columns = columns
        with _current(columns[0].device):
            ctx.packs = _packs(source, target, precision, *columns)
            (ctx.flow,) = ctx.packs.map(lambda batch: [regularized.forward(batch, *settings)])
        return _tensor(ctx.flow.copy(), ctx.packs.shape, columns[0])

    @staticmethod
    @torch.compiler.disable
    def backward(ctx: Any, by_flow: Tensor) -> tuple[Tensor | None, ...]:
        settings = ctx.settings
        with _current(by_flow.device):
            gradients = ctx.packs.map(
                lambda *pack: regularized.backward(*pack, *settings), ctx.flow, _rows(by_flow)
            )
        tensors = (_tensor(each, ctx.packs.shape, by_flow) for each in gradients)
        return (None,) * 5 + _needed(
            ctx, (_FirstOrder.apply(each, by_flow, *ctx.columns) for each in tensors)
        )


class _MinCost(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, source: Tensor, target: Tensor, precision: float, *columns: Tensor) -> Tensor:
        with _current(columns[0].device):
            packs = _packs(source, target, precision, *columns)
            value, *gradients = packs.map(partial(exact.forward, by_capacity=ctx.needs_input_grad[-1]))
        ctx.columns = columns
        ctx.save_for_backward(*(_tensor(each, packs.shape, columns[0]) for each in gradients))
        return _tensor(value, packs.shape, columns[0])

    @staticmethod
    @torch.compiler.disable
    def backward(ctx: Any, by_value: Tensor) -> tuple[Tensor | None, ...]:
        # The optimal flow is piecewise constant in the costs, and the dual values in the amounts. So each
        # gradient's derivative is 0 by the columns of its own kind, and is refused by the others.
        cost, *amounts = ctx.columns
        pairs = zip(ctx.saved_tensors, (amounts, [cost], [cost]), strict=False)
        gradients = (by_value[..., None] * _FirstOrder.apply(each, *others) for each, others in pairs)
        return (None,) * 3 + _needed(ctx, gradients)


class _FirstOrder(torch.autograd.Function):
    """Ties a gradient to the tensors that it depends on. Autograd would otherwise take it for a constant."""

    @staticmethod
    def forward(ctx: Any, gradient: Tensor, *depends_on: Tensor) -> Tensor:
        return gradient.detach()

    @staticmethod
    def backward(ctx: Any, by_gradient: Tensor) -> NoReturn:
        raise NotImplementedError(
            "oftcore.torch gives first derivatives only, and this needs the derivative of its gradient, "
            "as a Hessian, a Jacobian-vector product or a gradient penalty does"
        )


def _needed(ctx: Any, gradients: Iterable[Tensor]) -> tuple[Tensor | None, ...]:
    pairs = zip_longest(gradients, ctx.needs_input_grad[-3:])
    return tuple(each if needed else None for each, needed in pairs)


def _check_settings(epsilon: float, tol: float) -> None:
    if epsilon is None or tol is None:
        raise ValueError("epsilon and tol must be numbers above 0, not None")
    Options(epsilon=epsilon, tol=tol)


def _broadcast(source: Tensor, target: Tensor, cost: Tensor, supply: Tensor, capacity: Any) -> list[Tensor]:
    """`cost`, `supply` and `capacity` with one dtype and one batch shape. Autograd undoes both."""
    given = {"cost": cost, "supply": supply}
    if not isinstance(capacity, int | float | None):
        given["capacity"] = capacity
    _check_types({"source": source, "target": target, **given})
    for name, ends in (("source", source), ("target", target)):
        if ends.ndim != 1 or ends.is_floating_point():
            raise InvalidProblem(
                f"{name} must have one integer an edge, not {ends.dtype} {tuple(ends.shape)}"
            )
    if not supply.ndim:
        raise InvalidProblem("supply must have one entry a node, and is a single number")
    for name, tensor in given.items():
        if name != "supply" and tensor.shape[-1:] not in ((), (1,), source.shape):
            raise InvalidProblem(f"{name} has the shape {tuple(tensor.shape)}, for {len(source):,} edges")
    shape, dtype = _common_form(given)
    if "capacity" not in given:
        capacity = torch.tensor(math.inf if capacity is None else capacity, dtype=dtype, device=cost.device)
    widths = len(source), supply.shape[-1], len(source)
    columns = zip((cost, supply, capacity), widths, strict=True)
    return [tensor.to(dtype).expand(*shape, width) for tensor, width in columns]


def _check_types(given: dict[str, Any]) -> None:
    for name, tensor in given.items():
        if not isinstance(tensor, Tensor) or tensor.is_complex():
            kind = tensor.dtype if isinstance(tensor, Tensor) else type(tensor).__name__
            raise TypeError(f"{name} must be a tensor of real numbers, not {kind}")


def _common_form(given: dict[str, Tensor]) -> tuple[torch.Size, torch.dtype]:
    """The batch shape and the dtype of the result. Each tensor's last dimension is its own."""
    for name, tensor in given.items():
        if tensor.device != given["cost"].device:
            raise InvalidProblem(f"{name} is on {tensor.device}, and cost on {given['cost'].device}")
    try:
        shape = torch.broadcast_shapes(*(tensor.shape[:-1] for tensor in given.values()))
    except RuntimeError:
        shapes = ", ".join(f"{name} {tuple(tensor.shape[:-1])}" for name, tensor in given.items())
        raise InvalidProblem(f"the batch dimensions do not broadcast: {shapes}") from None
    dtype = reduce(torch.promote_types, (tensor.dtype for tensor in given.values()))
    return shape, dtype if dtype.is_floating_point else torch.get_default_dtype()


def _check_matrices(cost: Tensor, amounts: dict[str, Tensor]) -> None:
    _check_types({"cost": cost, **amounts})
    if cost.ndim < 2 or 0 in cost.shape[-2:]:
        raise InvalidProblem(f"cost must have the shape (..., sources, sinks), not {tuple(cost.shape)}")
    _require(cost > -math.inf, "cost", cost, "a number or inf")
    for name, size, side in (("supply", cost.shape[-2], "sources"), ("demand", cost.shape[-1], "sinks")):
        if (tensor := amounts.get(name)) is not None:
            if tensor.shape[-1:] != (size,):
                raise InvalidProblem(f"{name} has the shape {tuple(tensor.shape)}, for {size:,} {side}")
            _require((tensor >= 0) & (tensor < math.inf), name, tensor, "finite and at least 0")


def _require(holds: Tensor, name: str, values: Tensor, wanted: str) -> None:
    if not holds.all():
        index = (~holds).nonzero()[0].tolist()
        raise InvalidProblem(f"{name}{index} is {values[tuple(index)].item()}; it must be {wanted}")


def _scaled_to(supply: Tensor, demand: Tensor, precision: float) -> Tensor:
    """The demand with the total of the supply. Scaling, unlike a shift, leaves a demand of 0 as it is."""
    wide = torch.promote_types(supply.dtype, torch.float32)
    given, taken = supply.sum(-1, dtype=wide), demand.sum(-1, dtype=wide)
    wrong = ~((given - taken).abs() <= max(ALLOWED_MISS, ROUNDINGS * precision) * (given + taken))
    if wrong.any():
        index = tuple(wrong.nonzero()[0].tolist())
        totals = f"its supply totals {given[index].item():.8g}, and its demand {taken[index].item():.8g}"
        raise NotSolved(f"{member_name(index)} is infeasible: {totals}", index, Status.INFEASIBLE)
    return demand * (given / torch.where(taken > 0, taken, 1))[..., None].to(demand.dtype)


def _precision(supply: Tensor) -> float:
    return torch.finfo(supply.dtype if supply.is_floating_point() else torch.float64).eps


def _packs(source: Tensor, target: Tensor, precision: float, *columns: Tensor) -> Packs:
    options = Options(device="gpu" if columns[0].is_cuda else "cpu", threads=torch.get_num_threads())
    require(options)
    ends = (each.cpu().numpy().copy() for each in (source, target))
    return Packs(next(ends), next(ends), list(map(_rows, columns)), columns[0].shape[:-1], precision, options)


def _current(device: torch.device) -> AbstractContextManager[Any]:
    """CuPy works on the thread's current CUDA device, so make that the tensors' own."""
    return torch.cuda.device(device) if device.type == "cuda" else nullcontext()


def _rows(tensor: Tensor) -> F64:
    """A float64 copy on the host, with one row a batch member. What is only expanded is copied once."""
    distinct = tensor.detach()[tuple(slice(None if stride else 1) for stride in tensor.stride())]
    # Some devices, such as MPS, have no float64, so the tensor is moved first and converted here.
    rows = distinct.cpu().to(torch.float64, copy=True, memory_format=torch.contiguous_format).numpy()
    rows = rows if rows.shape == tensor.shape else np.broadcast_to(rows, tensor.shape)
    return rows.reshape(math.prod(tensor.shape[:-1]), tensor.shape[-1])


def _tensor(rows: F64, shape: tuple[int, ...], like: Tensor) -> Tensor:
    """With the batch's shape, and the dtype and device of `like`. It may share its memory with `rows`."""
    return torch.from_numpy(rows.reshape((*shape, *rows.shape[1:]))).to(like.dtype).to(like.device)
