"""SIMD vectors for Numba: `LANES` numbers that take the arithmetic of one.

A function written with these operators serves one series or a block of them. It is vector code by
construction, whatever LLVM's vectoriser would decide, and each lane is computed on its own.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from intermittent_engine.kernels.jit import inline

LANES = 16

Vector: TypeAlias = Any  # LANES floats; where a function allows it, one float.
Mask: TypeAlias = Any  # LANES booleans.
Bits: TypeAlias = Any  # LANES unsigned 64-bit integers.


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"vector({element})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


_FLOATS, _MASK, _BITS = map(_VectorType, (types.float64, types.boolean, types.uint64))


def _common(*operands: Any) -> Any:
    """The vector type among the operands, if the others are that type or plain numbers."""
    vectors = {each for each in operands if not isinstance(each, types.Number | types.Boolean)}
    vector = vectors.pop() if len(vectors) == 1 else None
    return vector if isinstance(vector, _VectorType) else None


def _convert(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    """Cast a value, copying a plain number to every lane."""
    if source == target or not isinstance(target, _VectorType):
        return context.cast(builder, value, source, target)
    blank = ir.Constant(context.get_value_type(target), None)
    element = context.cast(builder, value, source, target.element)
    first = builder.insert_element(blank, element, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(functions: list[Any], emit: dict[Any, Callable[..., Any]], result: Any = None) -> None:
    """Give binary operators their meaning: `emit` has the instruction for each vector type."""

    def typer(left: Any, right: Any) -> Any:
        vector = _common(left, right)
        return (result or vector) if vector in emit else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _common(*signature.args)
        pairs = zip(arguments, signature.args, strict=True)
        return emit[vector](builder, *(_convert(context, builder, *pair, vector) for pair in pairs))

    for function in functions:
        type_callable(function)(lambda _: typer)
        lower_builtin(function, _VectorType, _VectorType)(lower)
        lower_builtin(function, _VectorType, types.Number)(lower)
        lower_builtin(function, types.Number, _VectorType)(lower)


def _comparison(symbol: str) -> dict[Any, Callable[..., Any]]:
    return {_FLOATS: lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)}


_IR = ir.IRBuilder
_define([operator.add, operator.iadd], {_FLOATS: _IR.fadd, _BITS: _IR.add})
_define([operator.sub, operator.isub], {_FLOATS: _IR.fsub, _BITS: _IR.sub})
_define([operator.mul, operator.imul], {_FLOATS: _IR.fmul, _BITS: _IR.mul})
_define([operator.truediv, operator.itruediv], {_FLOATS: _IR.fdiv})
_define([operator.and_, operator.iand], {_MASK: _IR.and_, _BITS: _IR.and_})
_define([operator.or_, operator.ior], {_MASK: _IR.or_, _BITS: _IR.or_})
_define([operator.xor, operator.ixor], {_MASK: _IR.xor, _BITS: _IR.xor})
_define([operator.lshift], {_BITS: _IR.shl})
_define([operator.rshift], {_BITS: _IR.lshr})
_define([operator.lt], _comparison("<"), _MASK)
_define([operator.le], _comparison("<="), _MASK)
_define([operator.eq], _comparison("=="), _MASK)
_define([operator.ge], _comparison(">="), _MASK)
_define([operator.gt], _comparison(">"), _MASK)


def _call_llvm(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(value.type, [value.type])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, [value])


def _define_unary(function: Any, vector: Any, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda value: vector if value == vector else None)
    lower_builtin(function, vector)(lambda _, builder, __, values: emit(builder, *values))


_define_unary(operator.neg, _FLOATS, _IR.fneg)
_define_unary(operator.invert, _MASK, _IR.not_)
_define_unary(abs, _FLOATS, lambda builder, value: _call_llvm(builder, "fabs", value))


def _primitive(definition: Callable[..., Any]) -> Callable[..., Any]:
    """An intrinsic, typed as kernels call it: without the leading typing context."""
    compiled: Callable[..., Any] = intrinsic(definition)
    return compiled


@_primitive
def splat(_: Any, number: Any) -> Any:
    """The same float in every lane."""
    return _FLOATS(number), lambda c, b, _, values: _convert(c, b, values[0], number, _FLOATS)


@_primitive
def lane_numbers(_: Any) -> Any:
    """0.0, 1.0, 2.0, ..."""
    numbers = [float(lane) for lane in range(LANES)]
    return _FLOATS(), lambda c, *_: c.get_value_type(_FLOATS)(numbers)


@_primitive
def select(_: Any, condition: Any, chosen: Any, other: Any) -> Any:
    """`chosen if condition else other`, lane by lane or for plain floats."""
    result = _common(chosen, other) or (_FLOATS if condition == _MASK else types.float64)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_convert(context, builder, *p, result) for p in pairs))

    return result(condition, chosen, other), lower


@_primitive
def any_lane(_: Any, mask: Any) -> Any:
    """Whether any lane is true."""
    packed = ir.IntType(LANES)
    return types.boolean(_MASK), lambda _, b, __, masks: b.icmp_unsigned(
        "!=", b.bitcast(masks[0], packed), packed(0)
    )


@_primitive
def lane(_: Any, vector: Any, index: Any) -> Any:
    """One lane's value."""
    return vector.element(vector, types.intp), lambda _, b, __, values: b.extract_element(*values)


@_primitive
def sqrt(_: Any, vector: Any) -> Any:
    return _FLOATS(_FLOATS), lambda _, b, __, values: _call_llvm(b, "sqrt", *values)


@_primitive
def floor(_: Any, vector: Any) -> Any:
    return _FLOATS(_FLOATS), lambda _, b, __, values: _call_llvm(b, "floor", *values)


@_primitive
def to_bits(_: Any, vector: Any) -> Any:
    """The floats' bit patterns."""
    return _BITS(_FLOATS), lambda c, b, _, values: b.bitcast(values[0], c.get_value_type(_BITS))


@_primitive
def from_bits(_: Any, bits: Any) -> Any:
    """The floats with these bit patterns."""
    return _FLOATS(_BITS), lambda c, b, _, values: b.bitcast(values[0], c.get_value_type(_FLOATS))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(_VectorType(array_type.dtype))
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


@_primitive
def load(_: Any, array: Any, index: Any) -> Any:
    """`array.flat[index : index + LANES]` of a contiguous array, with no bounds check."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return (_VectorType(array.dtype)(array, types.intp), lower) if array.layout == "C" else None


@_primitive
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Set `array.flat[index : index + LANES]` of a contiguous array, with no bounds check."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=8)

    signature = types.void(array, types.intp, _VectorType(array.dtype))
    return (signature, lower) if array.layout == "C" else None


# The C library's elementary functions take one number at a time. Those below are polynomials that
# are good to a few units in the last place.

# Constants split in two, so that a whole multiple of the first part is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_PI_HIGH, _PI_LOW = 3.1415926534682512, 1.2154201013012384e-10
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
WHOLE = float(2**_MANTISSA_BITS)  # Added to a small whole number, it leaves that in the low bits.
_WHOLE_BITS = (_EXPONENT_BIAS + _MANTISSA_BITS) << _MANTISSA_BITS
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
ONE_BITS = _EXPONENT_BIAS << _MANTISSA_BITS

# Taylor coefficients, highest power first, an even number of each.
_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH = tuple(1 / (2 * n + 1) for n in range(9, -1, -1))
_ATAN = tuple((-1) ** n / (2 * n + 1) for n in range(11, -1, -1))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(11, -1, -1))
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(11, -1, -1))


@inline
def maximum(left: Vector, right: Vector) -> Vector:
    return select(left > right, left, right)


@inline
def minimum(left: Vector, right: Vector) -> Vector:
    return select(left < right, left, right)


@inline
def clip(x: Vector, low: Vector, high: Vector) -> Vector:
    return minimum(maximum(x, low), high)


@inline
def lane_sum(vector: Vector) -> float:
    total = 0.0
    for index in range(LANES):
        total += lane(vector, index)
    return total


@inline
def _polynomial(x: Vector, coefficients: tuple[float, ...]) -> Vector:
    """Horner's rule on the odd and the even powers apart, so that the two chains overlap."""
    odd, even, square = splat(coefficients[0]), splat(coefficients[1]), x * x
    for at in range(2, len(coefficients), 2):
        odd, even = odd * square + coefficients[at], even * square + coefficients[at + 1]
    return odd * x + even


@inline
def log(x: Vector) -> Vector:
    """The logarithm of positive, finite numbers."""
    shifted = to_bits(x) + (ONE_BITS - _ROOT_HALF_BITS)
    exponent = from_bits((shifted >> _MANTISSA_BITS) | _WHOLE_BITS) - (WHOLE + _EXPONENT_BIAS)
    mantissa = from_bits((shifted & (2**_MANTISSA_BITS - 1)) + _ROOT_HALF_BITS)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return exponent * math.log(2.0) + 2.0 * ratio * _polynomial(ratio * ratio, _ATANH)


@inline
def log1p(x: Vector) -> Vector:
    """log(1 + x), without losing a small x to rounding."""
    total = 1.0 + x
    return log(total) + (x - (total - 1.0)) / total


@inline
def exp(x: Vector) -> Vector:
    """e to the x, held between 1e-304 and 1e304."""
    x = clip(x, -700.0, 700.0)
    exponent = floor(x * (1 / math.log(2.0)) + 0.5)
    remainder = x - exponent * _LN2_HIGH - exponent * _LN2_LOW
    scale = from_bits(to_bits(exponent + (WHOLE + _EXPONENT_BIAS)) << _MANTISSA_BITS)
    return scale * _polynomial(remainder, _EXP)


@inline
def cos_sin(x: Vector) -> tuple[Vector, Vector]:
    half_turns = floor(x * (1 / math.pi) + 0.5)
    remainder = x - half_turns * _PI_HIGH - half_turns * _PI_LOW
    sign = 1.0 - 2.0 * (half_turns - 2.0 * floor(0.5 * half_turns))
    square = remainder * remainder
    return sign * _polynomial(square, _COS), sign * remainder * _polynomial(square, _SIN)


@inline
def angle(real: Vector, imaginary: Vector) -> Vector:
    """The argument of complex numbers, from −π to π."""
    width, height = maximum(abs(real), 1e-300), abs(imaginary)
    rise, run = minimum(height, width), maximum(height, width)
    # Turn by the nearest of 0, π/8 and π/4, which leaves at most π/16 for the series.
    high, middle = rise > math.tan(3 * math.pi / 16) * run, rise > math.tan(math.pi / 16) * run
    turn = select(high, math.pi / 4, select(middle, math.pi / 8, 0.0))
    slope = select(high, 1.0, select(middle, math.tan(math.pi / 8), 0.0))
    rest = (rise - slope * run) / (run + slope * rise)
    size = turn + rest * _polynomial(rest * rest, _ATAN)
    size = select(height > width, math.pi / 2 - size, size)
    size = select(real < 0.0, math.pi - size, size)
    return select(imaginary < 0.0, -size, size)
