"""All that the pipeline takes from `oftcore` beyond its public names. No other module imports a private one.

To add a name, import it below. The imports are carried out one by one, at a name's first use, so that
a command loads Arrow, Numba or CuPy only if it needs them.
"""

# ruff: noqa: F401
import ast
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from oftcore._arrays import F64, I64, Numbers
    from oftcore._devices import (
        LEAST_BYTES,
        GpuWanted,
        cuda_source,
        driver,
        first_line,
        start_gpu_early,
        sticky_error,
        without_gpu,
    )
    from oftcore._io.filesystems.store import REQUESTS_AT_ONCE
    from oftcore._io.filesystems.web import downloading_once
    from oftcore._io.formats import (
        convert,
        instance_files,
        instance_name,
        is_instance,
        peek,
        points,
        read_coordinates,
        results,
    )
    from oftcore._io.formats.csv_output import write_csv
    from oftcore._io.formats.encodings import marked_encoding
    from oftcore._io.formats.layout import DIMACS_EXTENSIONS, TABLE_EXTENSIONS, find_tables, split_name
    from oftcore._io.formats.opening import checked_reading, open_tables, problem_of
    from oftcore._io.formats.point_layout import POINT_TABLE_NAME, has_point_tables, point_files
    from oftcore._io.places import Place, Unreadable, absolute, is_url, staged
    from oftcore._io.scenarios import Scenarios
    from oftcore._jit import store as kernel_cache
    from oftcore._kernels import all_kernels
    from oftcore._metrics import FORMS as METRICS
    from oftcore._options import CHOICES
    from oftcore._proof import verify_cycle
    from oftcore._proof.excerpt import Excerpt
    from oftcore._proof.split import gather, verify_split, verify_split_cycle
    from oftcore._setup.ahead import compile_ahead
    from oftcore._setup.self_test import compare_with_cpu
    from oftcore._solution import PointSolution
    from oftcore._solve import solve_together
    from oftcore._split.columns import Round, solve_split
    from oftcore._split.master import TooLarge, most_master_edges
    from oftcore._split.shard import Shard, divide, part_of
    from oftcore._split.shards import LocalShards, open_shard, open_shards
    from oftcore._system.clock import Clock
    from oftcore._system.compiling import ANNOUNCEMENT, compiling
    from oftcore._system.memory import estimate_memory, release_memory, usable_memory
    from oftcore._system.threads import usable_cores
    from oftcore._tables.arrow import from_numpy, to_numpy
    from oftcore._tables.tables import Table
else:

    def __getattr__(name: str) -> Any:
        if name not in origins():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module, original = origins()[name]
        found = import_module(module)
        return getattr(found, original) if hasattr(found, original) else import_module(f"{module}.{original}")


@cache
def origins() -> dict[str, tuple[str, str]]:
    """For each name above, its module and its name there."""
    (block,) = (node for node in ast.parse(Path(__file__).read_bytes()).body if isinstance(node, ast.If))
    imports = (node for node in block.body if isinstance(node, ast.ImportFrom))
    return {
        name.asname or name.name: (str(node.module), name.name) for node in imports for name in node.names
    }
