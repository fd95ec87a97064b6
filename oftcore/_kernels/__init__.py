"""Kernels that have one source for the CPU and for CUDA. `source.py` gives the form."""

from importlib import import_module
from pkgutil import iter_modules

from oftcore._kernels.source import Kernel


def all_kernels() -> list[Kernel]:
    """Every kernel in this package, once each."""
    modules = [import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__)]
    found = {value for module in modules for value in vars(module).values() if isinstance(value, Kernel)}
    return sorted(found, key=lambda kernel: kernel.name)
