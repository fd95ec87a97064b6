"""How the library's modules may depend on each other."""

import graphlib
import subprocess
import sys

import oftcore
from tests.modules import Modules

MODULES = Modules(oftcore)


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: MODULES.own_imports(module) for module in MODULES.sources}
    assert "oftcore._problem" in graph["oftcore._solution"]
    graphlib.TopologicalSorter(graph).prepare()


def test_no_folders_import_each_other_in_a_circle():
    """A module at the top counts as a folder. The package itself only gathers the public names."""
    graph = {}
    for module in MODULES.sources.keys() - {"oftcore"}:
        folder = module.split(".")[1]
        imported = {name.split(".")[1] for name in MODULES.own_imports(module) - {"oftcore"}}
        graph.setdefault(folder, set()).update(imported - {folder})
    assert {"_presolve", "_solvers", "_sinkhorn", "_newton"} <= graph["_exact"]
    graphlib.TopologicalSorter(graph).prepare()


def test_the_presolve_imports_no_solver():
    modules = [module for module in MODULES.sources if module.startswith("oftcore._presolve")]
    imported = {name for module in modules for name in MODULES.own_imports(module) if "._solvers" in name}
    assert imported == {"oftcore._solvers.network", "oftcore._solvers.context"}


def test_the_proof_imports_no_solver():
    reached, queue = set(), ["oftcore._proof"]
    while queue:
        found = MODULES.own_imports(queue.pop()) - reached
        reached |= found
        queue += found
    assert "oftcore._proof.slackness" in reached
    assert [
        name
        for name in reached
        if name.split(".")[1] in ("_presolve", "_solvers", "_sinkhorn", "_newton", "_points")
    ] == []


def test_a_small_solve_loads_neither_numba_nor_scipy():
    program = """
import sys, oftcore
for unit in (1, 0.1):
    problem = oftcore.Problem([0, 1, 0], [1, 2, 2], [unit, unit, 3 * unit], [unit, 0, -unit])
    oftcore.verify(oftcore.solve(problem))
print([name for name in ("numba", "scipy") if name in sys.modules])
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "[]\n"
