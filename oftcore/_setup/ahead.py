"""Compile every kernel ahead of its first use, for images and clusters.

Kernels are found by importing the library. Trial solves come first, since they call each kernel with exactly
the types that a real solve does. A kernel that they do not reach is compiled for its annotations.
"""

import inspect
import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.errors import NumbaError

import oftcore
from oftcore._exact.portfolio import SOLVERS, solve_alone
from oftcore._jit import store
from oftcore._jit.cache import entry_name, is_cached
from oftcore._jit.keys import references
from oftcore._kernels.source import Kernel
from oftcore._options import CHOICES, Options
from oftcore._presolve.canonical import canonical
from oftcore._presolve.free_cycles import without_cycles
from oftcore._solvers.context import Context
from oftcore._solvers.network import LARGE, Network, NoFlow, run_to_end
from oftcore._system.clock import Clock
from oftcore.generate import netgen, uniform, vision

# Large enough for the exact method to choose its own kernels over LEMON.
_LARGE_NODES, _SMALL_NODES = 2**14, 2**8
_TRIAL_ITERATIONS = 200


class Compiled(NamedTuple):
    """Names of kernels, and the folders that now hold them."""

    saved: list[str]
    unsaved: list[str]
    left_for_first_use: list[str]
    folders: list[Path]


def compile_ahead(report: Callable[[str], None] = lambda step: None) -> Compiled:
    """Fill the cache. `report` is told each step before it starts."""
    for step, problem, options in _trials():
        report(step)
        oftcore.solve(problem, device="cpu", **options)
    _run_each_solver(report)
    report("the kernels that those did not need")
    done, folders = Compiled([], [], [], []), set()
    kernels = outermost_kernels()
    usual = _usual_types(kernels)
    for kernel in kernels:
        name = f"{kernel.py_func.__module__}.{kernel.py_func.__name__}"
        if not (kernel.signatures or _compile_as_annotated(kernel, usual)):
            done.left_for_first_use.append(name)
            continue
        entries = [store.locate(entry_name(kernel, arguments)) for arguments in kernel.signatures]
        folders |= {entry[0].parent for entry in entries if entry}
        (done.saved if all(entries) else done.unsaved).append(name)
    return done._replace(folders=sorted(folders))


def _trials() -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """Each method and stage, on a random graph, a mesh, and fractional data with node capacities."""
    large = {"netgen": netgen(_LARGE_NODES, seed=0), "vision": vision(2 * _LARGE_NODES, seed=0)}
    small = {
        "netgen": netgen(_SMALL_NODES, seed=0),
        "uniform": uniform(_SMALL_NODES, seed=0, capacity=0.5, node_capacity=0.5),
    }
    for family, problem in large.items():
        for stage in CHOICES["entropic_stage"]:
            yield f"exact on {family}, entropic stage {stage}", problem, {"entropic_stage": stage}
        yield f"no costs on {family}", problem.replace(cost=0), {}
        yield f"too much supply on {family}", problem.replace(supply=1000 * problem.supply), {}
    points = np.random.default_rng(0).random((2, _SMALL_NODES, 9))
    for dimensions, metric in itertools.product((2, 9), ("sqeuclidean", "cityblock")):
        between = oftcore.PointProblem(points[0, :, :dimensions], points[1, :, :dimensions], metric=metric)
        yield f"points in {dimensions} dimensions, {metric}", between, {}
    for family, problem in small.items():
        yield f"maximum flow on {family}", problem, {"max_flow": True}
        loose = problem.replace(cost=-problem.cost, capacity=None, node_capacity=None)
        yield f"negative costs on {family}", loose, {"entropic_stage": "always"}
        for method in CHOICES["method"]:
            options = {"entropic_stage": "always"} if method == "exact" else {}
            limit = {"method": method, "max_iterations": _TRIAL_ITERATIONS}
            yield f"{method} on a small {family}", problem, options | limit


def _run_each_solver(report: Callable[[str], None]) -> None:
    """The choice of solver falls on some only for problems that would take long."""
    problem, context = netgen(_SMALL_NODES, seed=0), Context(Options(device="cpu"), Clock())
    assert problem.capacity is not None
    columns = problem.source, problem.target, problem.cost, problem.capacity, problem.supply
    network = Network(*columns, longest_path=int(problem.cost.max()) * problem.nodes)
    for stage in SOLVERS:
        report(f"the solver {stage}")
        with suppress(NoFlow):
            run_to_end(solve_alone(stage, network, context), context.clock)
    report("Newton steps on a long network, and the reductions of a chain")
    run_to_end(solve_alone("newton", _strip((1, 2, 3, 5, 8, 13)), context), context.clock)
    chain = canonical(_strip((1,)))
    chain.undo(chain.network.no_flow())
    chain.undo_cut(np.zeros(chain.network.nodes, bool))
    ring = np.arange(LARGE, dtype=np.int32)
    for amount in (1, 1.0):
        without_cycles(ring, np.roll(ring, 1), np.full(LARGE, amount), LARGE)


def _strip(skips: tuple[int, ...]) -> Network:
    """A long row of nodes, each joined to those that are so many places on."""
    source = np.concatenate([np.arange(_LARGE_NODES - skip, dtype=np.int32) for skip in skips])
    target = np.concatenate([np.arange(skip, _LARGE_NODES, dtype=np.int32) for skip in skips])
    cost, supply = np.random.default_rng(0).integers(1, 100, len(source)), np.zeros(_LARGE_NODES, np.int64)
    supply[[0, -1]] = 10, -10
    return Network(source, target, cost, np.full(len(source), 10), supply, 100 * _LARGE_NODES)


def outermost_kernels() -> list[Dispatcher]:
    """The cached functions of the library that no other calls. Their code includes that of the rest."""
    found: dict[Dispatcher, None] = {}
    for name in _modules():
        try:
            module = import_module(name)
        except ImportError:  # it needs an extra, such as CuPy
            continue
        for value in vars(module).values():
            function = value.on_cpu if isinstance(value, Kernel) else value
            if isinstance(function, Dispatcher):
                found[function] = None
    called = {id(value) for kernel in found for value in references(kernel.py_func) if value is not kernel}
    return [kernel for kernel in found if is_cached(kernel) and id(kernel) not in called]


def _modules() -> Iterator[str]:
    """The private modules. The public ones define no kernel, and one of them would load PyTorch."""
    root = Path(oftcore.__file__).parent
    for file in sorted(root.rglob("*.py")):
        parts = file.relative_to(root).with_suffix("").parts
        if parts[0].startswith("_"):
            yield ".".join((root.name, *parts)).removesuffix(".__init__")


def _usual_types(kernels: list[Dispatcher]) -> dict[str, Any]:
    """What a parameter such as `source: U32` got in most trials. An annotation does not say "read-only"."""
    counts = Counter(
        (str(parameter), kind)
        for kernel in kernels
        for arguments in kernel.signatures
        for parameter, kind in zip(_parameters(kernel), arguments, strict=False)
    )
    return dict(pair for pair, _ in reversed(counts.most_common()))


def _parameters(kernel: Dispatcher) -> list[inspect.Parameter]:
    return list(inspect.signature(kernel.py_func).parameters.values())


def _compile_as_annotated(kernel: Dispatcher, usual: dict[str, Any]) -> bool:
    with suppress(KeyError, NameError, TypeError, ValueError, NumbaError):
        hints, parameters = get_type_hints(kernel.py_func), _parameters(kernel)
        annotated = [numba.typeof(_example(hints[each.name])) for each in parameters]
        with suppress(NumbaError):  # this kernel may write to an array that the others only read
            kernel.compile(tuple(map(usual.get, map(str, parameters), annotated)))
            return True
        kernel.compile(tuple(annotated))
        return True
    return False


def _example(annotation: Any) -> Any:
    """A value of an annotated type: a number, a flat array, or a tuple of those."""
    arguments = get_args(annotation)
    if not arguments:
        annotation = getattr(annotation, "__value__", annotation)
        arguments = get_args(annotation)
    if get_origin(annotation) is tuple:
        return tuple(map(_example, arguments))
    if arguments:
        element = (get_args(arguments[-1]) or arguments[-1:])[0]
        return np.empty(0, np.int64 if element is Any else element)
    if hasattr(annotation, "_fields"):
        return annotation(*map(_example, get_type_hints(annotation).values()))
    return annotation(0)
