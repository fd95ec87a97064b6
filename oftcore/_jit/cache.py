"""Numba's `njit`, with our cache in place of its own, and with compiling kept off the clock.

Both rest on private names of Numba. Where a release lacks one, the kernel is still compiled, in memory.
"""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import numba

from oftcore._jit import machine_code, store
from oftcore._jit.keys import cache_key
from oftcore._system.compiling import compiling


def jit(function: Callable[..., Any], cache: bool = False, **options: Any) -> Any:
    """`function` as `numba.njit(**options)` makes it. With `cache`, its machine code is kept on disk."""
    if not machine_code.can_omit_reference_counts():
        options.pop("_nrt", None)
    dispatcher: Any = numba.njit(**options)(function)
    if dispatcher is function:  # under NUMBA_DISABLE_JIT
        return dispatcher
    load_or_compile = dispatcher.compile
    if cache and hasattr(dispatcher, "_cache"):
        dispatcher._cache = _Cache(dispatcher, dispatcher._cache)

    def compile_off_the_clock(signature: Any) -> Any:
        with ExitStack() as stack:
            with suppress(Exception):
                _before_compiling(dispatcher, machine_code.argument_types(signature), stack)
            return load_or_compile(signature)

    dispatcher.compile = compile_off_the_clock
    return dispatcher


def _before_compiling(dispatcher: Any, arguments: tuple[Any, ...], stack: ExitStack) -> None:
    """If the kernel has to be compiled, stop the clock, and wait for any process that is compiling it."""
    if arguments in dispatcher.overloads:
        return
    name = dispatcher._cache.name(arguments) if is_cached(dispatcher) else None
    if name and store.locate(name):
        return
    stack.enter_context(compiling.now())
    if name:
        # Numba's lock comes first, and a caller's before its callees'. With one order there is no deadlock.
        stack.enter_context(machine_code.compiler_lock())
        stack.enter_context(store.exclusively(name))


def is_cached(value: Any) -> bool:
    """Whether this is a function that `jit` made with `cache`."""
    return isinstance(getattr(value, "_cache", None), _Cache)


def entry_name(dispatcher: Any, arguments: tuple[Any, ...]) -> str:
    return f"{dispatcher.py_func.__name__}-{cache_key(dispatcher, arguments)}.bin"


class _Cache:
    """What a dispatcher asks before it compiles, and tells afterwards. No fault here stops a solve."""

    def __init__(self, dispatcher: Any, empty_cache: Any) -> None:
        self._dispatcher, self._empty_cache = dispatcher, empty_cache
        self._names: dict[tuple[Any, ...], str] = {}

    def __getattr__(self, name: str) -> Any:
        """Whatever else Numba asks of a cache is answered by its own empty one."""
        return getattr(self._empty_cache, name)

    def name(self, arguments: tuple[Any, ...]) -> str | None:
        """`None` if this Numba does not tell all that the key must cover."""
        if arguments not in self._names:
            with suppress(Exception):
                self._names[arguments] = entry_name(self._dispatcher, arguments)
        return self._names.get(arguments)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Whatever keeps an entry from loading, compiling it again is the cure.
        with suppress(Exception):
            if (name := self.name(machine_code.argument_types(sig))) and (found := store.locate(name)):
                return machine_code.load(found[1], target_context)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            arguments = machine_code.argument_types(sig)
            # Code that holds an address of this process, or takes a function, is of no use to another.
            portable = not (cres.library.has_dynamic_globals or " at 0x" in str(arguments))
            if portable and (name := self.name(arguments)):
                store.save(name, machine_code.dump(cres))
