"""The solvers that we are timed against. Only their solving is timed, and not reading or converting.

A peer gets a problem with negative costs or lower bounds in two forms, and its better time counts: as it is,
as far as the peer takes that, and turned round, with each edge starting at the bound that its cost prefers.
pylmcf's LEMON takes only the second, so `lemon.cpp` is built for the first, if LEMON's headers are there.
"""

import ctypes
import math
import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import numpy as np

import oftcore
from benchmarks.isolated import is_timed_enough
from oftcore._arrays import I64, Numbers
from oftcore._numbers import exact_dot

COST_SCALING, NETWORK_SIMPLEX, OR_TOOLS = PEERS = "cost scaling", "network simplex", "OR-Tools"
# Only for dense transport, with the edges in the order of a matrix.
POT = "POT"
_MODULES = {POT: "ot", OR_TOOLS: "ortools.graph.python.min_cost_flow"}
# A peer may run this much longer than the fastest so far, by a factor and then in seconds, for the noise.
_LATE_FACTOR, _LATE_SECONDS = 1.1, 0.05
_QUICK_SECONDS = 2.0
_MOST_DECIMALS = 6

# Hands a graph to a solver. What it returns solves that, and gives a way to fetch the flow.
Loader = Callable[[], Callable[[], Callable[[], I64]]]


class PeerResult(NamedTuple):
    """`objective` is `None` if the peer was stopped after `seconds`."""

    name: str
    seconds: float
    objective: float | None


@dataclass(frozen=True)
class _Form:
    """A problem in whole numbers. A flow's cost, plus `spent`, is `scale` times the objective."""

    supply: I64
    source: I64
    target: I64
    cost: I64
    capacity: I64
    lower: I64 | None
    scale: int
    spent: int = 0

    def objective(self, flow: I64) -> float:
        return (self.spent + exact_dot(self.cost, flow)) / self.scale

    @cached_property
    def shifted(self) -> "_Form":
        """With no lower bounds."""
        return self if self.lower is None else self._begun(np.zeros(len(self.cost), bool))

    @cached_property
    def turned(self) -> "_Form":
        """With no lower bounds and no negative costs."""
        return self._begun(self.cost < 0) if self.cost.min(initial=0) < 0 else self.shifted

    @cached_property
    def by_source(self) -> "_Form":
        """Sorted as LEMON's static graph wants it. It is for a form with no lower bounds."""
        order = np.argsort(self.source * len(self.supply) + self.target, kind="stable")
        names = "source", "target", "cost", "capacity"
        return replace(self, **{name: getattr(self, name)[order] for name in names})

    def _begun(self, full: np.ndarray) -> "_Form":
        """The residual network of the flow that fills these edges, with the others at their lower bound."""
        lower = np.zeros_like(self.capacity) if self.lower is None else self.lower
        flow, supply = np.where(full, self.capacity, lower), self.supply.copy()
        np.subtract.at(supply, self.source, flow)
        np.add.at(supply, self.target, flow)
        source, target = np.where(full, (self.target, self.source), (self.source, self.target))
        cost, spent = np.where(full, -self.cost, self.cost), exact_dot(self.cost, flow)
        return _Form(supply, source, target, cost, self.capacity - lower, None, self.scale, spent)


def run_peers(path: Path, order: Sequence[str] = PEERS, limit: float | None = None) -> Iterator[PeerResult]:
    """Run the peers in turn. Each is stopped at `limit` seconds, or once it is slower than an earlier one.

    A peer that refuses the problem is left out, with a note.
    """
    given, allowed = _in_whole_numbers(oftcore.read(path)), max(limit or math.inf, _LATE_SECONDS)
    # POT would take seconds to import these, and needs none of them here.
    os.environ.update(
        {f"POT_BACKEND_DISABLE_{name}": "1" for name in ("PYTORCH", "CUPY", "JAX", "TENSORFLOW")}
    )
    for name in order:
        import_module(_MODULES.get(name, "pylmcf"))
        results: list[PeerResult] = []
        for form, load in _ways(name, given):
            # With nothing to turn round, LEMON's two builds take about as long, so only quick runs get both.
            if results and given.turned is given and allowed > _QUICK_SECONDS:
                break
            if result := _timed(name, form, load, allowed):
                results.append(result)
                allowed = min(allowed, _LATE_FACTOR * result.seconds + _LATE_SECONDS)
        if results:
            yield fastest(results)


def fastest(results: Sequence[PeerResult]) -> PeerResult:
    """The quickest that ended, or else the one that was stopped soonest."""
    return min(results, key=lambda result: (result.objective is None, result.seconds))


def _ways(name: str, given: _Form) -> Iterator[tuple[_Form, Loader]]:
    """The forms that a peer takes, each with its solver."""
    if name == POT:
        yield given, partial(_pot, given)
    elif name == OR_TOOLS:
        yield given.shifted, partial(_or_tools, given.shifted)
        if given.turned is not given.shifted:
            yield given.turned, partial(_or_tools, given.turned)
    else:
        if library := _installed_lemon():
            yield given, partial(_lemon, library, name, given)
        yield given.turned.by_source, partial(_pylmcf, name, given.turned.by_source)


def _timed(name: str, form: _Form, load: Loader, limit: float) -> PeerResult | None:
    """The least of a few times. A forked process shares the arrays, and can be stopped inside a solver."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=_serve, args=(theirs, form, load))
    child.start()
    theirs.close()
    results: list[PeerResult] = []
    try:
        while not is_timed_enough([result.seconds for result in results]):
            ours.send("load")
            ours.recv()
            if not ours.poll(limit if limit < math.inf else None):
                return fastest([*results, PeerResult(name, limit, None)])
            results.append(PeerResult(name, ours.recv(), ours.recv()))
        return fastest(results)
    except (EOFError, ConnectionError):
        print(f"{name} is left out: it found no optimum", file=sys.stderr)
        return None
    finally:
        child.kill()
        child.join()


def _serve(pipe: Connection, form: _Form, load: Loader) -> None:
    while pipe.recv():
        solve = load()
        pipe.send("solving")
        start = time.perf_counter()
        fetch = solve()
        pipe.send(time.perf_counter() - start)
        pipe.send(form.objective(fetch()))


def _in_whole_numbers(problem: oftcore.Problem) -> _Form:
    if problem.capacity is None or problem.node_capacity is not None:
        raise ValueError("the peers need edge capacities and take no node capacities")
    bounds = [problem.capacity, *([] if problem.lower is None else [problem.lower])]
    (cost,), cost_scale = _in_whole_units(problem.cost)
    (supply, capacity, *lower), flow_scale = _in_whole_units(problem.supply, *bounds)
    ends = problem.source.astype(np.int64), problem.target.astype(np.int64)
    return _Form(supply, *ends, cost, capacity, lower[0] if lower else None, cost_scale * flow_scale)


def _in_whole_units(*columns: Numbers) -> tuple[list[I64], int]:
    """The peers take only integers. Decimals are scaled by the least power of ten that loses nothing."""
    if all(column.dtype.kind == "i" for column in columns):
        return [np.ascontiguousarray(column) for column in columns], 1
    for scale in (10**decimals for decimals in range(_MOST_DECIMALS + 1)):
        scaled = [np.rint(column * scale).astype(np.int64) for column in columns]
        if all(np.allclose(a, b * scale, rtol=1e-13, atol=0) for a, b in zip(scaled, columns, strict=True)):
            return scaled, scale
    raise ValueError(f"the peers cannot be given numbers of more than {_MOST_DECIMALS} decimals")


def _pot(form: _Form) -> Callable[[], Callable[[], I64]]:
    import ot

    rows = int(form.source[-1]) + 1
    matrix, amounts = form.cost.reshape(rows, -1).astype(np.float64), np.abs(form.supply).astype(np.float64)

    def solve() -> Callable[[], I64]:
        plan = ot.emd(amounts[:rows], amounts[rows:], matrix, numItermax=10**9)
        return lambda: np.rint(plan.ravel()).astype(np.int64)

    return solve


def _or_tools(form: _Form) -> Callable[[], Callable[[], I64]]:
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    solver = SimpleMinCostFlow()
    edges = solver.add_arcs_with_capacity_and_unit_cost(form.source, form.target, form.capacity, form.cost)
    solver.set_nodes_supplies(np.arange(len(form.supply)), form.supply)

    def solve() -> Callable[[], I64]:
        if (status := solver.solve()) != solver.OPTIMAL:
            sys.exit(f"OR-Tools ended with {status}")
        return partial(solver.flows, edges)

    return solve


def _pylmcf(name: str, form: _Form) -> Callable[[], Callable[[], I64]]:
    from pylmcf.pylmcf_cpp import lmcf, lmcf_cost_scaling

    def solve() -> Callable[[], I64]:
        solver = lmcf_cost_scaling if name == COST_SCALING else lmcf
        flow = solver(form.supply, form.source, form.target, form.capacity, form.cost)
        return lambda: flow

    return solve


def _lemon(library: ctypes.CDLL, name: str, form: _Form) -> Callable[[], Callable[[], I64]]:
    library.build.restype = ctypes.c_void_p
    graph = library.build(len(form.supply), len(form.cost), form.source.ctypes, form.target.ctypes)
    flow = np.empty_like(form.cost)
    columns = form.supply, form.cost, form.capacity, form.lower, flow
    pointers = [None if column is None else column.ctypes for column in columns]

    def solve() -> Callable[[], I64]:
        if not library.solve(ctypes.c_void_p(graph), int(name == COST_SCALING), *pointers):
            sys.exit(f"LEMON's {name} found the problem infeasible or unbounded")
        return lambda: flow

    return solve


@cache
def _installed_lemon() -> ctypes.CDLL | None:
    """`lemon.cpp`, built and loaded; or `None`, with a note, without a C++ compiler or LEMON's headers."""
    source = Path(__file__).with_name("lemon.cpp")
    built = source.parent / "__pycache__" / "lemon.so"
    try:
        if not built.exists() or built.stat().st_mtime < source.stat().st_mtime:
            built.parent.mkdir(exist_ok=True)
            unfinished = built.with_suffix(f".{os.getpid()}")
            flags = "-std=c++17", "-O3", "-DNDEBUG", "-w", "-shared", "-fPIC"
            subprocess.run(["c++", *flags, source, "-o", unfinished], check=True, capture_output=True)
            unfinished.replace(built)
        return ctypes.CDLL(str(built))
    except (OSError, subprocess.CalledProcessError):
        needs = "a C++ compiler and LEMON's headers (Debian's liblemon-dev)"
        print(f"LEMON gets negative edges only turned round. As they are, it needs {needs}.", file=sys.stderr)
        return None
