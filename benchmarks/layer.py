"""Time the PyTorch layer: on one large graph, on a batch against its peers, and on matrices against POT.

    python -m benchmarks.layer [large] [batch] [transport]

A pass is the flow, and the gradient by cost of a random linear loss. A peer marked "at a time" solves only
the first few members, and its time is scaled up to all of them.
"""

import argparse
import itertools
import time
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.sparse import coo_array
from torch import Tensor

from oftcore.torch import flow_layer, min_cost, transport_cost

EPSILON, EDGES_A_NODE = 0.1, 8
# For the layer and dense Sinkhorn, and for the conic solver of cvxpylayers.
TOL, CONIC_TOL = 1e-6, 1e-4
VIRTUAL_FLOW, MOST_ITERATIONS = 1e-4, 100_000
PARTS = ["large", "batch", "transport"]


class Pass(NamedTuple):
    forward: float
    backward: float
    flow: Tensor
    gradient: Tensor


def random_graphs(members: int, nodes: int, edges: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """A ring with random chords, and each member's costs and supplies. No two edges have the same ends."""
    random = np.random.default_rng(0)
    chords = random.choice(nodes * (nodes - 2), edges - nodes, replace=False)
    source = np.concatenate([np.arange(nodes), chords % nodes])
    target = (source + np.concatenate([np.ones(nodes, int), 2 + chords // nodes])) % nodes
    # A tenth of the nodes give, and as many take.
    amounts, supply = random.uniform(0.5, 1.5, (members, max(nodes // 10, 1))), np.zeros((members, nodes))
    supply[:, : 2 * amounts.shape[1]] = np.hstack([amounts, -amounts])
    cost, supply = random.uniform(0.1, 1, (members, edges)), random.permuted(supply, axis=1)
    return torch.tensor(source), torch.tensor(target), torch.tensor(cost), torch.tensor(supply)


def dense_sinkhorn(
    source: Tensor, target: Tensor, cost: Tensor, supply: Tensor, epsilon: float, tol: float
) -> Tensor:
    """The paper's Algorithm 1 on a matrix a member, for autograd to unroll."""
    members, nodes = supply.shape
    kernel = cost.new_zeros(members, nodes, nodes)
    kernel[:, source, target] = edge_kernel = torch.exp(-cost / epsilon)
    shipped = supply.detach().clamp(min=0).sum(1, keepdim=True)
    virtual = VIRTUAL_FLOW * shipped
    v, diagonal, outflow = torch.ones_like(supply), virtual, supply.clamp(min=0) + virtual
    rows = kernel.sum(2)
    for _ in range(MOST_ITERATIONS):
        u = outflow / (rows + diagonal * v)
        columns = (u[:, None] @ kernel)[:, 0]
        v = (outflow - supply) / (columns + diagonal * u)
        rows = (v[:, None] @ kernel.mT)[:, 0]
        if ((u * rows - v * columns - supply).abs().sum(1, keepdim=True) <= 2 * tol * shipped).all():
            return u[:, source] * edge_kernel * v[:, target]
        diagonal = virtual / (u * v)
        outflow = supply / 2 + ((rows + diagonal * v) * (columns + diagonal * u) + supply**2 / 4).sqrt()
    raise RuntimeError("dense Sinkhorn did not converge")


def cvxpy_layer(source: Tensor, target: Tensor, nodes: int) -> Callable[[Tensor, Tensor], Tensor]:
    """The same model in cvxpylayers. Building it is not timed."""
    import cvxpy
    from cvxpylayers.torch import CvxpyLayer

    edges = len(source)
    places = np.concatenate([source, target]), np.tile(np.arange(edges), 2)
    incidence = coo_array((np.repeat([1.0, -1.0], edges), places), shape=(nodes, edges)).tocsr()
    flow, cost, supply = cvxpy.Variable(edges), cvxpy.Parameter(edges), cvxpy.Parameter(nodes)
    objective = cvxpy.Minimize(cost @ flow - EPSILON * cvxpy.sum(cvxpy.entr(flow) + flow))
    layer = CvxpyLayer(cvxpy.Problem(objective, [incidence @ flow == supply]), [cost, supply], [flow])
    return lambda cost, supply: layer(cost, supply, solver_args={"eps": CONIC_TOL})[0]


def timed(layer: Callable[[Tensor, Tensor], Tensor], cost: Tensor, supply: Tensor) -> Pass:
    cost = cost.clone().requires_grad_()
    weights = torch.tensor(np.random.default_rng(1).normal(size=cost.shape[1]), dtype=cost.dtype)
    start = time.perf_counter()
    flow = layer(cost, supply)
    middle = time.perf_counter()
    (gradient,) = torch.autograd.grad((flow * weights).sum(), cost)
    return Pass(middle - start, time.perf_counter() - middle, flow.detach(), gradient)


def ours(members: int, nodes: int) -> Pass:
    source, target, cost, supply = random_graphs(members, nodes, EDGES_A_NODE * nodes)
    return timed(partial(flow_layer, source, target, epsilon=EPSILON, tol=TOL), cost, supply)


def large(nodes: int) -> None:
    found = ours(1, nodes)
    print("| nodes | edges | forward s | backward s |\n| --- | --- | --- | --- |")
    print(f"| {nodes:,} | {EDGES_A_NODE * nodes:,} | {found.forward:.1f} | {found.backward:.1f} |\n")


def batch(members: int, nodes: int, sample: int) -> None:
    own = ours(members, nodes)
    print(f"| {members} graphs of {nodes} nodes | forward s | backward s | ratio | flow | gradient |")
    print("| --- " * 6 + "|")
    print(f"| `flow_layer` | {own.forward:.1f} | {own.backward:.1f} | 1 | | |", flush=True)
    source, target, cost, supply = random_graphs(members, nodes, EDGES_A_NODE * nodes)
    dense = partial(dense_sinkhorn, source, target, epsilon=EPSILON, tol=TOL)
    # Dense Sinkhorn is quicker on a few members at a time, whose matrices stay in the cache.
    peers: list[tuple[str, Callable[..., Tensor], torch.dtype, int]] = [
        ("dense unrolled Sinkhorn", dense, torch.float32, members),
        (f"the same, {sample} at a time", dense, torch.float32, sample),
        (f"cvxpylayers, {sample} at a time", cvxpy_layer(source, target, nodes), torch.float64, sample),
    ]
    for name, layer, dtype, count in peers:
        found = timed(layer, cost[:count].to(dtype), supply[:count].to(dtype))
        forward, backward = (seconds * members / len(found.flow) for seconds in found[:2])
        ratio = (forward + backward) / (own.forward + own.backward)
        errors = (
            f"{(theirs - mine[:count]).norm() / mine[:count].norm():.0e}"
            for theirs, mine in zip(found[2:], own[2:], strict=True)
        )
        print(f"| {name} | {forward:.1f} | {backward:.1f} | {ratio:.0f} | {' | '.join(errors)} |", flush=True)


def best_of_five(call: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """The least milliseconds of a call, and its result. An untimed call loads the kernels."""
    result = call(*arguments)
    return 1000 * min(timeit.repeat(lambda: call(*arguments), number=1, repeat=5)), result


def by_transport_cost(cost: Tensor, supply: Tensor, demand: Tensor) -> Tensor:
    value = transport_cost(cost, supply, demand)
    torch.autograd.grad(value.sum(), cost)
    return value.detach()


def by_min_cost(cost: Tensor, supply: Tensor, demand: Tensor) -> Tensor:
    points = supply.shape[-1]
    pairs = torch.arange(points**2)
    value = min_cost(
        pairs // points, points + pairs % points, cost.flatten(1), torch.cat([supply, -demand], 1)
    )
    torch.autograd.grad(value.sum(), cost)
    return value.detach()


def by_pot(cost: Tensor, supply: Tensor, demand: Tensor) -> Tensor:
    """On NumPy arrays and with no gradient, which is its quickest."""
    import ot

    members = zip(supply.numpy(), demand.numpy(), cost.detach().numpy(), strict=True)
    return torch.tensor([ot.emd2(*member) for member in members], dtype=torch.float64)


def transport(members: int, sizes: list[int]) -> None:
    """Squared distances between random points of the plane. Our times include the gradient."""
    names = "`transport_cost` ms | `min_cost` ms | POT's `emd2` ms | ratio | difference"
    print(f"\n| {members} matrices, points a side | weights | {names} |\n" + "| --- " * 7 + "|")
    torch.manual_seed(0)
    for points, kind in itertools.product(sizes, ("equal", "uneven")):
        cost = torch.cdist(*torch.rand(2, members, points, 2, dtype=torch.float64)).square().requires_grad_()
        weights = (torch.randn(2, members, points, dtype=torch.float64) * (kind == "uneven")).softmax(-1)
        (own, value), (general, _), (peer, expected) = (
            best_of_five(call, cost, *weights) for call in (by_transport_cost, by_min_cost, by_pot)
        )
        difference = (value / expected - 1).abs().max()
        times = f"{own:.1f} | {general:.1f} | {peer:.1f} | {peer / own:.1f}"
        print(f"| {points} | {kind} | {times} | {difference:.0e} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=PARTS, help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--large-nodes", type=int, default=2**20)
    parser.add_argument("--members", type=int, default=256)
    parser.add_argument("--nodes", type=int, default=500)
    parser.add_argument("--sample", type=int, default=4, help="how many members are a few")
    parser.add_argument(
        "--points", type=int, nargs="+", default=[10, 32, 64, 128], help="a side, for transport"
    )
    parser.add_argument("--threads", type=int, default=torch.get_num_threads())
    arguments = parser.parse_args()
    torch.set_num_threads(arguments.threads)
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    warnings.filterwarnings("ignore", "Sparse")  # PyTorch's, about the sparse tensors of cvxpylayers
    if {"large", "batch"} & set(arguments.parts):
        ours(4, 2000)  # Compiles or loads the kernels.
    if "large" in arguments.parts:
        large(arguments.large_nodes)
    if "batch" in arguments.parts:
        batch(arguments.members, arguments.nodes, arguments.sample)
    if "transport" in arguments.parts:
        transport(arguments.members, arguments.points)


if __name__ == "__main__":
    main()
