"""The stand-in's device array: NumPy's arithmetic behind CuPy's rules."""

import cupy
import numpy as np

# Calls that only queue work. Any call in neither set is refused: look up whether it waits, then add it.
_FREE = """
    abs absolute add all any arange argmax argmin astype ceil clip concatenate copy copyto cumsum diff
    divide empty empty_like exp fabs fill floor floor_divide full full_like isfinite isinf isnan log matmul
    log1p log2 logical_and logical_not logical_or max maximum mean min minimum multiply negative ones
    ones_like ravel reshape rint searchsorted sign sqrt stack subtract sum take view where zeros
    zeros_like
"""
FREE = set(_FREE.split())
# Calls that make the host wait: the size of the answer depends on the data, or Thrust does the work.
WAITING = {"argsort", "bincount", "flatnonzero", "median", "nonzero", "partition", "repeat", "sort", "unique"}


class DeviceArray:
    """Like `cupy.ndarray`, it never turns into a host array by itself and never mixes with one."""

    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, gpu, values):
        self._gpu, self._values = gpu, values

    def __getattr__(self, name):
        if name in ("dtype", "shape", "size", "ndim", "nbytes", "itemsize", "flags"):
            return getattr(self._values, name)
        if name not in FREE | WAITING or not hasattr(cupy.ndarray, name):
            raise AttributeError(f"the stand-in's arrays have no {name}")
        real = getattr(cupy.ndarray, name)
        return lambda *args, **keywords: self._gpu.call(
            real, getattr(np.ndarray, name), self, *args, **keywords
        )

    def __array__(self, *args, **keywords):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[place] for place in range(len(self)))

    def __getitem__(self, key):
        parts = self._key(key)
        # As in CuPy, one element is a view with no dimensions, and stays on the device.
        return self._gpu.wrap(self._values[parts if any(part is ... for part in parts) else (*parts, ...)])

    def __setitem__(self, key, value):
        self._values[self._key(key)] = self._gpu.unwrap(value)

    def _key(self, key):
        parts = self._gpu.unwrap(key if isinstance(key, tuple) else (key,))
        if any(isinstance(part, np.ndarray) and part.dtype == bool for part in parts):
            self._gpu.wait("boolean index")
        return parts

    def set(self, array):
        assert isinstance(array, np.ndarray) and (array.dtype, array.shape) == (self.dtype, self.shape)
        self._gpu.receive(array)
        self._values[...] = array

    def item(self):
        self._gpu.wait("scalar")
        return self._values.item()

    def __bool__(self):
        return bool(self.item())

    def __int__(self):
        return int(self.item())

    def __float__(self):
        return float(self.item())


def _operator(name):
    def method(self, *others):
        with np.errstate(all="ignore"):
            return self._gpu.wrap(getattr(self._values, name)(*self._gpu.unwrap(others)))

    setattr(DeviceArray, name, method)


for _name in (
    "add",
    "sub",
    "mul",
    "truediv",
    "floordiv",
    "mod",
    "pow",
    "and",
    "or",
    "xor",
    "lshift",
    "rshift",
):
    for _form in ("", "r", "i"):
        _operator(f"__{_form}{_name}__")
for _function in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"):
    _operator(f"__{_function}__")
