"""A numba type for eight float64 lanes, so that a kernel reads like scalar code and is always vectorized.

LLVM maps it to one AVX-512 register, two of AVX2, or four of NEON. Arithmetic never mixes lanes, so a value does
not depend on what shares its vector.

Without AVX-512 there are too few registers for a loop that keeps many vectors in hand. Such a loop is run once for
each `part` of the lanes. The bits are the same.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
PARTS = 1 if "+avx512f" in (config.CPU_FEATURES or get_host_cpu_features()) else 2
COUNT_ZERO = 2.0**52  # see `count_sign_change`

Lanes = Any  # in a kernel: eight float64, or a part of them
Vectors = Any  # in a kernel: a pointer to aligned Lanes, indexed like a list

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"Lanes{width}")
        self.vector = ir.VectorType(ir.DoubleType(), width)


_lanes = _LanesType(LANES)
_vectors = types.CPointer(_lanes)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


class _PartsType(types.CPointer):
    """The same few lanes of each of some vectors."""

    def __init__(self) -> None:
        super().__init__(_LanesType(LANES // PARTS))
        self.name = "Parts"


_parts = _PartsType()


@register_model(_PartsType)
class _PartsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR.as_pointer())


def _part_at(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _parts.dtype.vector.as_pointer())


@lower_builtin(operator.getitem, _PartsType, types.Integer)
def _read_part(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_part_at(builder, *arguments))


@lower_builtin(operator.setitem, _PartsType, types.Integer, _LanesType)
def _write_part(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    pointer, index, value = arguments
    builder.store(value, _part_at(builder, pointer, index))


class _StreamType(types.CPointer):
    """Vectors that are written straight to memory."""

    def __init__(self) -> None:
        super().__init__(_lanes)
        self.name = "Stream"


_stream = _StreamType()
register_model(_StreamType)(models.PointerModel)


@lower_builtin(operator.setitem, _StreamType, types.Integer, _LanesType)
def _write_past_caches(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    pointer, index, value = arguments
    write = builder.store(value, builder.gep(pointer, [index]))
    write.set_metadata("nontemporal", builder.module.add_metadata([_INDEX(1)]))


def aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a vector boundary, as `vectors` needs."""
    size = math.prod(shape)
    raw = np.zeros(size + LANES)
    skip = -raw.ctypes.data // 8 % LANES
    return raw[skip : skip + size].reshape(shape)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _among(*kinds: Any) -> Any:
    """The one type of vector among these types; None if there is none, or they differ."""
    found = {kind for kind in kinds if isinstance(kind, _LanesType)}
    return found.pop() if len(found) == 1 else None


def _widen(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments as vectors: a scalar is copied to every lane."""
    vector = _among(signature.return_type, *signature.args).vector
    wide = []
    for kind, value in zip(signature.args, arguments, strict=True):
        if not isinstance(kind, _LanesType):
            scalar = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(ir.Constant(vector, ir.Undefined), scalar, _INDEX(0))
            value = _shuffle(builder, first, first, [0] * vector.count)
        wide.append(value)
    return wide


def _call(builder: Any, name: str, x: Any) -> Any:
    kind = ir.FunctionType(x.type, [x.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{x.type.count}f64"), [x])


def _lanewise(emit: Callable[..., Any], *kinds: Any) -> Any:
    result = _among(*kinds) or _lanes
    return result(*kinds), lambda context, builder, *call: emit(builder, *_widen(context, builder, *call))


def _define_operator(function: Any, instruction: str) -> None:
    type_callable(function)(lambda context: lambda a, b: _among(a, b))

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*_widen(context, builder, signature, arguments), flags=["contract"])

    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *kinds)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)


@intrinsic
def splat(typing: Any, x: Any) -> Any:
    """A scalar in every lane."""
    return _lanewise(lambda builder, x: x, x)


@intrinsic
def splat_like(typing: Any, x: Any, other: Any) -> Any:
    """A scalar in as many lanes as the `other` has."""
    return _lanewise(lambda builder, x, _: x, x, other)


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return _lanewise(lambda builder, x: _call(builder, "sqrt", x), x)


@intrinsic
def absolute(typing: Any, x: Any) -> Any:
    return _lanewise(lambda builder, x: _call(builder, "fabs", x), x)


@intrinsic
def if_less(typing: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """`yes` where a < b, and `no` elsewhere, NaN included."""
    return _lanewise(lambda builder, a, b, *pair: builder.select(builder.fcmp_ordered("<", a, b), *pair), a, b, yes, no)


@intrinsic
def count_sign_change(typing: Any, count: Any, a: Any, b: Any) -> Any:
    """Add one to a count where the sign bits of a and b differ. It starts at COUNT_ZERO, and is read less that.

    There one step of the last bit is 1, so adding takes integer instructions alone.
    """

    def emit(builder: Any, count: Any, a: Any, b: Any) -> Any:
        bits = ir.VectorType(ir.IntType(64), count.type.count)
        differences = builder.xor(builder.bitcast(a, bits), builder.bitcast(b, bits))
        total = builder.add(builder.bitcast(count, bits), builder.lshr(differences, bits(63)))
        return builder.bitcast(total, count.type)

    return _lanewise(emit, count, a, b)


@intrinsic
def any_less(typing: Any, a: Any, b: Any) -> Any:
    """Whether a < b in some lane."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        less = builder.fcmp_ordered("<", *_widen(context, builder, signature, arguments))
        return builder.icmp_unsigned("!=", builder.bitcast(less, ir.IntType(LANES)), ir.IntType(LANES)(0))

    return types.boolean(a, b), lower


@intrinsic
def lane(typing: Any, x: Any, index: Any) -> Any:
    return types.float64(x, types.intp), lambda context, builder, _, arguments: builder.extract_element(*arguments)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    """The address of a vector of a C-contiguous array's own element type, `offset` elements from its start."""
    element = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
    return builder.bitcast(element, ir.VectorType(context.get_data_type(kind.dtype), LANES).as_pointer())


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    """Eight float32 or float64 from any flat offset."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, array, *arguments), align=4)
        return value if array.dtype == types.float64 else builder.fpext(value, _VECTOR)

    return _lanes(array, types.intp), lower


@intrinsic
def repeat(typing: Any, pointer: Any, offset: Any) -> Any:
    """One float64 in every lane: that which is `offset` lanes from the start of the vectors."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = builder.gep(builder.bitcast(arguments[0], ir.DoubleType().as_pointer()), [arguments[1]])
        return _widen(context, builder, _lanes(types.float64), [builder.load(element)])[0]

    return _lanes(_vectors, types.intp), lower


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write eight float64 at any flat offset."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=8)

    return types.void(array, types.intp, _lanes), lower


@intrinsic
def vectors(typing: Any, array: Any, first: Any) -> Any:
    """An `aligned` array seen as vectors, from its vector number `first` on."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _address(context, builder, array, arguments[0], builder.mul(arguments[1], arguments[1].type(LANES)))

    return _vectors(array, types.intp), lower


@intrinsic
def ahead(typing: Any, pointer: Any, count: Any) -> Any:
    """The vectors that start `count` further on."""
    return pointer(pointer, types.intp), lambda context, builder, _, given: builder.gep(given[0], [given[1]])


@intrinsic
def part(typing: Any, pointer: Any, number: Any) -> Any:
    """The same vectors, cut down to one of the PARTS of their lanes."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = builder.bitcast(arguments[0], _parts.dtype.vector.as_pointer())
        return builder.bitcast(builder.gep(parts, [arguments[1]]), _VECTOR.as_pointer())

    return _parts(_vectors, types.intp), lower


@intrinsic
def streamed(typing: Any, pointer: Any) -> Any:
    """The same vectors, for results that would leave the cache before their use: writing does not fetch them first."""
    return _stream(_vectors), lambda context, builder, _, given: given[0]


@intrinsic
def transposed(typing: Any, source: Any) -> Any:
    """Of a tuple of eight vectors: lane a of result[b] is lane b of source[a]."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = cgutils.unpack_tuple(builder, arguments[0])
        for bit in (4, 2, 1):
            low = [n - bit + LANES if n & bit else n for n in range(LANES)]
            high = [n + LANES if n & bit else n + bit for n in range(LANES)]
            rows = [_shuffle(builder, rows[a & ~bit], rows[a | bit], high if a & bit else low) for a in range(LANES)]
        return context.make_tuple(builder, source, rows)

    return source(source), lower


@intrinsic
def rotations(typing: Any, x: Any) -> Any:
    """A tuple of eight vectors: lane l of result[d] is lane l + d of x, counted round."""
    result = types.UniTuple(_lanes, LANES)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (vector,) = arguments
        orders = [[(n + d) % LANES for n in range(LANES)] for d in range(LANES)]
        return context.make_tuple(builder, result, [_shuffle(builder, vector, vector, order) for order in orders])

    return result(_lanes), lower


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line at a flat offset, which may lie outside the array, to be brought to the second level."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(_address(context, builder, array, *arguments), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INDEX(0), _INDEX(2), _INDEX(1)])

    return types.void(array, types.intp), lower


@intrinsic
def keep_loops_rolled(typing: Any) -> Any:
    """For a function of short loops whose length keeps changing: unrolled, they mispredict more than they save."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.function.attributes.add("optsize")
        builder.function.attributes.add("noinline")

    return types.void(), lower
