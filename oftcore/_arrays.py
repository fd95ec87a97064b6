"""Names for the array types that the solver passes around, and the views of them that kernels take."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Bools: TypeAlias = NDArray[np.bool_]
I8: TypeAlias = NDArray[np.int8]
I32: TypeAlias = NDArray[np.int32]
U32: TypeAlias = NDArray[np.uint32]
I64: TypeAlias = NDArray[np.int64]
F32: TypeAlias = NDArray[np.float32]
F64: TypeAlias = NDArray[np.float64]
Numbers: TypeAlias = NDArray[Any]  # int64 or float64

# The capacity of an unlimited edge in an int64 column; a float64 column holds inf.
UNLIMITED = 2**63 - 1


def read_only(array: Numbers) -> Numbers:
    """Numba compiles once for arrays that can be written and once for others; this picks one."""
    view = array.view()
    view.flags.writeable = False
    return view


def unsigned_ends(source: I32, target: I32) -> tuple[U32, U32]:
    """Edges' ends as kernels take them. An unsigned index spares the check for counting from the end."""
    return read_only(source.view(np.uint32)), read_only(target.view(np.uint32))
