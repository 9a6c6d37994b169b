"""Several numbers as one value, for Numba loops that the compiler does not vectorise by itself.

LLVM maps a vector onto whatever registers the CPU has. Vectors take `+ - * /` with each other and
with scalars. Arrays are C-contiguous. An index is a tuple, and is never checked or wrapped.
"""

import operator
from typing import Any

import numba.extending
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from earnet.accelerated.cpu import LANES

intrinsic: Any = numba.extending.intrinsic  # whose types expect callers to pass `typing` too

LINE_BYTES = 64
INSTRUCTIONS = {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


@intrinsic
def line(typing: Any, array: Any) -> Any:
    """How many of the array's elements fill a cache line, as a constant that `load` can take."""
    count = types.IntegerLiteral(8 * LINE_BYTES // array.dtype.bitwidth)
    return count(array), lambda context, *_: context.get_constant(types.intp, count.literal_value)


@intrinsic
def at(typing: Any, array: Any, index: Any) -> Any:
    """Give the element at `index`, which has a number for each axis of the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, index, *values))

    return array.dtype(array, index), generate


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Give a vector of `lanes` elements, from `index` on along the array's last axis."""
    vector = Vector(array.dtype, lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, index, *values[:2])
        return builder.load(_to_vector(context, builder, address, vector), align=1)

    return vector(array, index, lanes), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write the vector's elements from `index` on, along the array's last axis."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, index, *values[:2])
        builder.store(values[2], _to_vector(context, builder, address, vector), align=1)

    return types.void(array, index, Vector(array.dtype, vector.lanes)), generate


@intrinsic(prefer_literal=True)
def zeros(typing: Any, array: Any, lanes: Any) -> Any:
    """Of the array's precision."""
    vector = Vector(array.dtype, lanes.literal_value)
    return vector(array, lanes), lambda context, *_: context.get_constant_null(vector)


@intrinsic
def transpose(typing: Any, source: Any, rows: Any, i: Any, target: Any, places: Any, j: Any) -> Any:
    """`target[places[b] + j + a] = source[rows[a] + i + b]` in flat arrays, for `LANES` a and b."""
    vector = Vector(source.dtype, LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def addresses(first: int) -> list[Any]:
            array, starts = (
                context.make_array(signature.args[k])(context, builder, values[k]).data
                for k in (first, first + 1)
            )
            origin = builder.gep(array, [values[first + 2]])
            offsets = (builder.load(cgutils.gep(builder, starts, k)) for k in range(LANES))
            return [_to_vector(context, builder, builder.gep(origin, [k]), vector) for k in offsets]

        block = [builder.load(address, align=1) for address in addresses(0)]
        for size in (1, 2, 4):  # swap the off-diagonal squares of each size
            upper = [k + LANES - size if k & size else k for k in range(LANES)]
            masks = [
                ir.VectorType(ir.IntType(32), LANES)([k + s for k in upper]) for s in (0, size)
            ]
            block = [
                builder.shuffle_vector(block[a & ~size], block[a | size], masks[bool(a & size)])
                for a in range(LANES)
            ]
        for column, address in zip(block, addresses(3), strict=True):
            builder.store(column, address, align=1)

    return types.void(source, rows, types.intp, target, places, types.intp), generate


@intrinsic
def clip(typing: Any, vector: Any, lowest: Any, highest: Any) -> Any:
    """NaN stays NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        clipped, *bounds = _as_vectors(context, builder, signature, values)
        for beyond, bound in zip("<>", bounds, strict=True):
            clipped = builder.select(builder.fcmp_ordered(beyond, clipped, bound), bound, clipped)
        return clipped

    return vector(vector, lowest, highest), generate


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = f"llvm.sqrt.v{vector.lanes}f{vector.dtype.bitwidth}"
        kind = values[0].type
        return builder.call(
            cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name),
            values,
        )

    return vector(vector), generate


def _define(operation: Any, instruction: str) -> None:
    def result_type(a: Any, b: Any) -> Vector | None:
        return next((kind for kind in (a, b) if isinstance(kind, Vector)), None)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _as_vectors(context, builder, signature, values)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    type_callable(operation)(lambda typing: result_type)
    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(operation, *kinds)(generate)


for operation, instruction in INSTRUCTIONS.items():
    _define(operation, instruction)


def _address(context: Any, builder: Any, array: Any, index: Any, value: Any, places: Any) -> Any:
    assert array.layout == "C"
    pairs = zip(cgutils.unpack_tuple(builder, places), index, strict=True)
    indices = [context.cast(builder, place, kind, types.intp) for place, kind in pairs]
    view = context.make_array(array)(context, builder, value)
    return cgutils.get_item_pointer(context, builder, array, view, indices)


def _to_vector(context: Any, builder: Any, address: Any, vector: Vector) -> Any:
    return builder.bitcast(address, context.get_value_type(vector).as_pointer())


def _as_vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    pairs = zip(values, signature.args, strict=True)
    return [_as_vector(context, builder, *pair, signature.return_type) for pair in pairs]


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, wanted: Vector) -> Any:
    if kind == wanted:
        return value
    element = context.cast(builder, value, kind, wanted.dtype)
    vector = context.get_constant_null(wanted)
    for lane in range(wanted.lanes):
        vector = builder.insert_element(vector, element, ir.IntType(32)(lane))
    return vector
