"""The inner loop of the frontal method in explicit vectors, since it is too short for the compiler's own."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# The numbers in a vector, and the rows and columns of a panel.
LANES, PANEL_ROWS, PANEL_WIDTH = 8, 8, 264


def _add_panel_rows(
    typing_context: Any, into: Any, at: Any, count: Any, panel: Any, scales: Any, place: Any
) -> Any:
    """`into[at:at + count] += scales[:, place] @ panel[:, :count]`, with `count` rounded up to whole vectors.

    All are flat float64 arrays, of which `panel` and `scales` hold panels. No bound is checked. For compiled
    code only.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        doubles, index = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(64)

        def address(array: int, *offsets: Any) -> Any:
            pointer = context.make_array(signature.args[array])(context, builder, arguments[array]).data
            for offset in offsets:
                pointer = builder.gep(pointer, [offset])
            return pointer

        def spread(value: Any) -> Any:
            vector = ir.Constant(doubles, ir.Undefined)
            for lane in range(LANES):
                vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
            return vector

        rows = [index(row * PANEL_WIDTH) for row in range(PANEL_ROWS)]
        factors = [spread(builder.load(address(4, row, arguments[5]))) for row in rows]
        with cgutils.for_range_slice(builder, index(0), arguments[2], index(LANES)) as (begin, _):
            sums = builder.bitcast(address(0, arguments[1], begin), doubles.as_pointer())
            total = builder.load(sums, align=8)
            for row, factor in zip(rows, factors, strict=True):
                terms = builder.load(builder.bitcast(address(3, row, begin), doubles.as_pointer()), align=8)
                total = builder.fadd(total, builder.fmul(factor, terms))
            builder.store(total, sums, align=8)

    return types.void(into, types.uint64, types.uint64, panel, scales, types.uint64), generate


add_panel_rows: Callable[..., None] = intrinsic(_add_panel_rows)
