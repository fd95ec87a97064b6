"""The key of a compiled function: a digest of everything that its machine code depends on.

Numba copies the functions that a kernel calls, and the constants that it reads, into the kernel's code. Its
own cache looks only at the kernel's file, and so runs old code after a change in another. This key follows
every name that the kernel uses, from file to file. It holds no path and no line number, so copies of one
release share their entries.
"""

import dis
import hashlib
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba import config, types
from numba.extending import is_jitted

# Is raised when the layout of an entry changes.
_FORMAT = 3
# Numba's settings that change the code it makes.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML", "DEBUGINFO_DEFAULT")
# The versions of Python, NumPy and Numba stand for all that these packages define.
_VERSIONED = frozenset({"numpy", "numba", "llvmlite", *sys.stdlib_module_names})
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, np.generic, np.dtype)


def cache_key(dispatcher: Any, argument_types: tuple[Any, ...]) -> str:
    """Covers the function's sources, its arguments' types, the compiler and the CPU's instruction set."""
    compiler = _FORMAT, sys.version, np.__version__, numba.__version__, llvmlite.__version__
    settings = [getattr(config, name, None) for name in _SETTINGS]
    cpu = dispatcher.targetctx.codegen().magic_tuple()
    parts = [repr((compiler, settings, cpu)), *_describe((dispatcher, argument_types), set())]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:32]


def references(function: Any) -> Iterator[Any]:
    """The values that a function takes from outside itself: globals, modules' attributes and closures."""
    for name, *attributes in _global_names(function):
        yield (value := function.__globals__.get(name))
        for attribute in attributes:
            if isinstance(value, ModuleType):
                yield (value := getattr(value, attribute, None))
    for cell in function.__closure__ or ():
        yield cell.cell_contents


@cache
def _global_names(function: Any) -> list[list[str]]:
    """Is kept, since disassembling is slow and many kernels call the same helpers."""
    return _dotted_names(function.__code__)


def _dotted_names(code: CodeType) -> list[list[str]]:
    """Each global name that the code loads, followed by the attributes that it takes from that."""
    found: list[list[str]] = []
    dotted: list[str] = []
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            found.append(dotted := [instruction.argval])
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            dotted.append(instruction.argval)
        elif instruction.opname != "EXTENDED_ARG":
            dotted = []
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return found + [dotted for each in inner for dotted in _dotted_names(each)]


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    """Text that differs whenever compiled code could tell two values apart."""
    if isinstance(value, Enum):
        yield from _describe((type(value), value.value), seen)
    elif isinstance(value, _PLAIN):
        yield f"{type(value).__name__} {value!r}"
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.strides} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list):
        yield f"{getattr(value, '_fields', len(value))}"
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, slice):  # a constant of the code since Python 3.14
        yield from _describe((slice, value.start, value.stop, value.step), seen)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_argcount} {value.co_names} {value.co_varnames}"
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, types.BaseTuple):
        yield from _describe((getattr(value, "instance_class", None), getattr(value, "types", ())), seen)
    elif isinstance(value, types.Type):
        yield str(value)
    else:
        yield from _describe_definition(value, seen)


def _describe_definition(value: Any, seen: set[int]) -> Iterator[str]:
    module = getattr(value, "__module__", None) or type(value).__module__
    package = module.partition(".")[0]
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
    # An object with no name, such as a range, is known by its value, unless all that it shows is its address.
    shows_value = package in _VERSIONED and type(value).__repr__ is not object.__repr__
    yield f"{module} {name or (repr(value) if shows_value else type(value))}"
    if id(value) in seen or package in _VERSIONED:
        return
    seen.add(id(value))
    if is_jitted(value):
        function = value.py_func
        yield repr((sorted(value.targetoptions.items()), value.locals))
        yield from _describe((function.__code__, function.__defaults__, *references(function)), seen)
    elif type(value).__name__ == "_Intrinsic" and hasattr(value, "__wrapped__"):
        yield from _describe((value.__wrapped__.__code__, *references(value.__wrapped__)), seen)
    elif isinstance(value, type) and issubclass(value, Enum):
        yield repr([(member.name, member.value) for member in value])
    elif isinstance(value, type) and hasattr(value, "_fields"):
        yield from _describe((value._fields, tuple(getattr(value, "_field_defaults", {}).items())), seen)
    else:
        # The code behind an overload may stand anywhere in its package.
        yield _package_digest(package)


@cache
def _package_digest(package: str) -> str:
    module = sys.modules[package]
    files = [file for folder in getattr(module, "__path__", ()) for file in Path(folder).rglob("*.py")]
    digest = hashlib.sha256()
    for file in sorted(files) or [Path(module.__file__ or "")]:
        digest.update(file.read_bytes())
    return digest.hexdigest()
