"""Teaches numba the vectors of `lanes.py`, as LLVM's own vector type."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from napari_mind.denoising.simd import lanes
from napari_mind.denoising.simd.lanes import LANES

_INDEX = ir.IntType(32)
_FLOATS, _INTEGERS = (ir.VectorType(one, LANES) for one in (ir.FloatType(), _INDEX))
# A product and a sum may fuse, but the order of operations stays.
_FLAGS = ("contract",)
# The bits of sqrt(1 / 2), and how many of a float32's bits hold its fraction.
_ROOT_HALF, _FRACTION = 0x3F3504F3, 23


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("mind_vector")


_VECTOR = _Vector()


@extending.register_model(_Vector)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


@functools.cache
def register(function: Callable[..., Any]) -> None:
    """Make a plain function callable from compiled code."""
    extending.register_jitable(error_model="numpy", forceinline=True)(function)


def _all(builder: Any, scalar: Any) -> Any:
    """Return a vector with this value in each lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), None)
    first = builder.insert_element(empty, scalar, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_INTEGERS, None))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, arguments)


def _elementwise(function: Any, count: int, emit: Callable[..., Any]) -> None:
    """Define a function of `count` vectors. Numbers among them fill all lanes."""

    def typer(*given: Any) -> Any:
        fitting = all(isinstance(one, _Vector | types.Number) for one in given)
        wanted = _VECTOR in given or function is lanes.spread
        return _VECTOR if fitting and wanted else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [
            value
            if kind == _VECTOR
            else _all(builder, context.cast(builder, value, kind, types.float32))
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    # numba reads the number of arguments from the typer's signature.
    typers = (lambda a: typer(a)), (lambda a, b: typer(a, b))
    extending.type_callable(function)(lambda _: typers[count - 1])
    mixed = [(_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)]
    single = [(types.Number if function is lanes.spread else _Vector,)]
    for kinds in (single, mixed)[count - 1]:
        extending.lower_builtin(function, *kinds)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FLAGS)


def _choice(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _intrinsic(name: str) -> Callable[..., Any]:
    return lambda builder, a: _call(builder, f"{name}.v{LANES}f32", _FLOATS, a)


def _doubled(builder: Any, values: Any) -> Any:
    order = ir.Constant(_INTEGERS, lanes.doubled(np.arange(LANES)).tolist())
    return builder.shuffle_vector(values, values, order)


def _logarithm(builder: Any, values: Any) -> Any:
    """Split off a power of two, and sum the series of 2 artanh((m - 1) / (m + 1))."""
    add, multiply = (
        functools.partial(_arithmetic(n), builder) for n in ("fadd", "fmul")
    )
    bits, shift = builder.bitcast(values, _INTEGERS), _INTEGERS(_FRACTION)
    exponent = builder.ashr(builder.sub(bits, _INTEGERS(_ROOT_HALF)), shift)
    m = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _FLOATS)
    ratio = builder.fdiv(add(m, _FLOATS(-1.0)), add(m, _FLOATS(1.0)))
    square, series = multiply(ratio, ratio), _FLOATS(2 / 7)
    for power in (5, 3, 1):
        series = add(multiply(series, square), _FLOATS(2 / power))
    whole = multiply(builder.sitofp(exponent, _FLOATS), _FLOATS(math.log(2)))
    return add(whole, multiply(series, ratio))


for _name, _operators in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv, operator.itruediv),
}.items():
    for _operator in _operators:
        _elementwise(_operator, 2, _arithmetic(_name))
_elementwise(lanes.larger, 2, _choice(">"))
_elementwise(lanes.smaller, 2, _choice("<"))
_elementwise(lanes.spread, 1, lambda _, vector: vector)
_elementwise(lanes.root, 1, _intrinsic("sqrt"))
_elementwise(abs, 1, _intrinsic("fabs"))
_elementwise(lanes.logarithm, 1, _logarithm)
_elementwise(lanes.doubled, 1, _doubled)


def _addressable(array: Any, at: Any) -> bool:
    return bool(array.dtype == types.float32 and len(at) == array.ndim)


@extending.type_callable(lanes.load)
def _type_load(_: Any) -> Any:
    return lambda array, at, count: _VECTOR if _addressable(array, at) else None


@extending.type_callable(lanes.store)
def _type_store(_: Any) -> Any:
    return lambda array, at, count, values: (
        types.none if _addressable(array, at) and values == _VECTOR else None
    )


def _access(
    context: Any, builder: Any, kinds: Any, values: Any
) -> tuple[Any, Any, Any]:
    """Return a vector's address, whether all its lanes count, and a mask of those that do."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    *index, count = (
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(
            (*cgutils.unpack_tuple(builder, values[1]), values[2]),
            (*kinds[1], kinds[2]),
            strict=True,
        )
    )
    first = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    places = ir.Constant(_INTEGERS, list(range(LANES)))
    return (
        builder.bitcast(first, _FLOATS.as_pointer()),
        builder.icmp_signed(">=", count, count.type(LANES)),
        builder.icmp_signed("<", places, _all(builder, builder.trunc(count, _INDEX))),
    )


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Masks are slow on some machines, so only the end of a row uses one."""
    address, whole, mask = _access(context, builder, signature.args, values)
    result = cgutils.alloca_once(builder, _FLOATS)
    with builder.if_else(whole, likely=True) as (then, otherwise):
        with then:
            builder.store(builder.load(address, align=4), result)
        with otherwise:
            arguments = address, _INDEX(4), mask, _FLOATS(None)
            name = f"masked.load.v{LANES}f32.p0"
            builder.store(_call(builder, name, _FLOATS, *arguments), result)
    return builder.load(result)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, whole, mask = _access(context, builder, signature.args, values)
    with builder.if_else(whole, likely=True) as (then, otherwise):
        with then:
            builder.store(values[3], address, align=4)
        with otherwise:
            arguments = values[3], address, _INDEX(4), mask
            _call(builder, f"masked.store.v{LANES}f32.p0", ir.VoidType(), *arguments)
    return context.get_dummy_value()


_PLACE = types.Array, types.BaseTuple, types.Integer
extending.lower_builtin(lanes.load, *_PLACE)(_load)
extending.lower_builtin(lanes.store, *_PLACE, _Vector)(_store)
