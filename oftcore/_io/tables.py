"""The former name of `oftcore._tables`, for the modules that still import it."""

import sys
from importlib import import_module

for _name in ("arrow", "assemble", "checks", "doubts", "faults", "ids", "names", "numbers", "tables"):
    globals()[_name] = sys.modules[f"{__name__}.{_name}"] = import_module(f"oftcore._tables.{_name}")
