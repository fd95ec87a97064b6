"""Numba's compiled functions as bytes, and back. Every private import of Numba for the cache is here.

Each is made inside its function, so that a name which has gone costs only what needs it.
"""

import pickle
from contextlib import AbstractContextManager, suppress
from functools import cache, partial
from typing import Any

from llvmlite import binding as llvm


def argument_types(signature: Any) -> tuple[Any, ...]:
    if isinstance(signature, tuple):
        return signature
    from numba.core.sigutils import normalize_signature

    return tuple(normalize_signature(signature)[0])


def compiler_lock() -> AbstractContextManager[Any]:
    from numba.core.compiler_lock import global_compiler_lock

    return global_compiler_lock


@cache
def can_omit_reference_counts() -> bool:
    """Whether `njit` has its private option `_nrt`."""
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        return hasattr(CPUTargetOptions, "_nrt")
    return False


def dump(result: Any) -> bytes:
    """A `CompileResult` as bytes, with the names of the symbols that its code takes and defines."""
    from numba.core.serialize import dumps

    *parts, environments = result._reduce()
    # Unpickling an environment imports its module, and for `np.sum` that brings in `scipy.linalg`. Numba's
    # own implementations use theirs only to reach Python objects, which would be among its constants.
    needed = [each for each in environments if each.consts or not _is_numbas(each.globals["__name__"])]
    module = result.library._final_module
    symbols = (*module.functions, *module.global_variables)
    defined = {each.name for each in symbols if not each.is_declaration}
    declared = {each.name for each in symbols} - defined
    imported = [name for name in declared if not name.startswith("llvm.")]
    return pickle.dumps((imported, defined, dumps((*parts, tuple(needed)))))


def _is_numbas(module: str) -> bool:
    return module.partition(".")[0] == "numba"


def load(data: bytes, target_context: Any) -> Any:
    """The `CompileResult` that `dump` saved."""
    from numba.core.compiler import CompileResult

    imported, defined, parts = pickle.loads(data)
    if not _runtime_defines(imported, target_context):
        target_context.refresh()
    library, *others = pickle.loads(parts)
    # Half of a load would go to parsing the LLVM bitcode that is saved beside the machine code. Only the
    # compiling of a caller needs that, so it is put off, and the engine is told which symbols there are.
    with suppress(AttributeError, TypeError, ValueError):
        name, kind, (object_code, bitcode) = library
        target_context.codegen()._engine._defined_symbols.update(defined)
        if kind == "object" and hasattr(target_context.codegen()._library_class, "_get_module_for_linking"):
            no_bitcode = name, kind, (object_code, llvm.parse_assembly("").as_bitcode())
            result = CompileResult._rebuild(target_context, no_bitcode, *others)
            result.library._get_module_for_linking = cache(partial(llvm.parse_bitcode, bitcode))
            return result
    return CompileResult._rebuild(target_context, library, *others)


def _runtime_defines(symbols: list[str], target_context: Any) -> bool:
    """Start Numba's runtime alone, and say whether that is enough to link code which needs `symbols`.

    Numba's own way, `refresh`, also imports all that its compiler knows, which takes half a second.
    """
    with suppress(Exception):
        from numba.core.runtime import rtsys

        rtsys.initialize(target_context)
        return all(map(llvm.address_of_symbol, symbols))
    return False
