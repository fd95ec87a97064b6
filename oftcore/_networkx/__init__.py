"""The NetworkX backend `oft`. NetworkX imports this module with itself, so it must load nothing large."""

from typing import Any

FUNCTIONS = (
    "capacity_scaling",
    "cost_of_flow",
    "max_flow_min_cost",
    "min_cost_flow",
    "min_cost_flow_cost",
    "network_simplex",
)


def backend_info() -> dict[str, Any]:
    """For the entry point `networkx.backend_info`, from which NetworkX extends its docstrings."""
    return {
        "backend_name": "oft",
        "project": "oft-pipeline",
        "package": "oftcore",
        "short_summary": "Exact minimum-cost flow in compiled code, checked by a proof.",
        "functions": {name: {} for name in FUNCTIONS},
    }
