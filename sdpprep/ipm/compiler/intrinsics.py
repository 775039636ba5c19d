"""The code that Numba generates for the operations of `lanes`, `signals` and `blas`."""

import operator
import sys
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic, models, overload, register_model

from sdpprep.ipm.compiler.loader import SCIPY_PREFIX, link_scipy
from sdpprep.ipm.compiler.workspace import WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ZEROS, _ALIGNMENT = ir.Constant(_VECTOR, [0.0] * WIDTH), ir.IntType(32)(8)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address that the first two arguments, an array and an index, stand for."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(_element(context, builder, signature, arguments), _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, types.int64), emit


@intrinsic
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.int64, _LANES), emit


def _masked(builder: Any, name: str, result: Any, count: Any, *operands: Any) -> Any:
    """A masked load or store. The mask takes the place of None among the operands."""
    indices = ir.VectorType(ir.IntType(64), WIDTH)
    mask = builder.icmp_signed("<", indices(list(range(WIDTH))), _repeated(builder, count))
    operands = tuple(mask if operand is None else operand for operand in operands)
    prototype = ir.FunctionType(result, [operand.type for operand in operands])
    name = f"llvm.masked.{name}.v{WIDTH}f64.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), operands)


@intrinsic
def load_first(typing: Any, array: Any, start: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = _address(context, builder, signature, arguments), _ALIGNMENT, None, _ZEROS
        return _masked(builder, "load", _VECTOR, arguments[2], *operands)

    return _LANES(array, types.int64, types.int64), emit


@intrinsic
def store_first(typing: Any, array: Any, start: Any, count: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        operands = arguments[3], _address(context, builder, signature, arguments), _ALIGNMENT, None
        _masked(builder, "store", ir.VoidType(), arguments[2], *operands)

    return types.void(array, types.int64, types.int64, _LANES), emit


@intrinsic
def transposed(typing: Any, array: Any, start: Any, stride: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows, (array, start, stride) = [], arguments
        for _ in range(WIDTH):
            rows.append(
                builder.load(_address(context, builder, signature, (array, start)), align=8)
            )
            start = builder.add(start, stride)
        # Each round swaps one bit of the row's number with that bit of the lane's.
        order = ir.VectorType(ir.IntType(32), WIDTH)
        for bit in (1 << k for k in range(WIDTH.bit_length() - 1)):
            low = [lane + (WIDTH - bit) * bool(lane & bit) for lane in range(WIDTH)]
            masks = order(low), order([lane + bit for lane in low])
            rows = [
                builder.shuffle_vector(rows[k & ~bit], rows[k | bit], masks[bool(k & bit)])
                for k in range(WIDTH)
            ]
        return context.make_tuple(builder, signature.return_type, rows)

    return UniTuple(_LANES, WIDTH)(array, types.int64, types.int64), emit


def _widened(builder: Any, value: Any) -> Any:
    return value if value.type == _VECTOR else _repeated(builder, value)


def _repeated(builder: Any, value: Any) -> Any:
    vector = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    for lane in range(WIDTH):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _signature(*kinds: Any) -> Any:
    return _LANES(*(kind if kind == _LANES else types.float64 for kind in kinds))


@intrinsic
def zeros(typing: Any) -> Any:
    return _LANES(), lambda *_: _ZEROS


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    if _LANES not in (a, b, c):
        signature = types.float64(types.float64, types.float64, types.float64)
        return signature, lambda _, builder, __, arguments: builder.fma(*arguments)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        prototype = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = cgutils.get_or_insert_function(
            builder.module, prototype, f"llvm.fma.v{WIDTH}f64"
        )
        return builder.call(function, [_widened(builder, value) for value in arguments])

    return _signature(a, b, c), emit


def _define(instruction: str, *operators: Any) -> None:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_widened(builder, value) for value in arguments))

    apply = intrinsic(lambda typing, a, b: (_signature(a, b), emit))
    for one in operators:
        overload(one)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)


@intrinsic
def draw(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _element(context, builder, signature, arguments)
        return builder.atomic_rmw("add", address, ir.IntType(64)(1), "monotonic")

    return types.int64(array, types.int64), emit


@intrinsic
def post(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _element(context, builder, signature, arguments)
        builder.store_atomic(arguments[2], address, "release", 8)

    return types.void(array, types.int64, types.int64), emit


@intrinsic
def peek(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_element(context, builder, signature, arguments), "acquire", 8)

    return types.int64(array, types.int64), emit


@intrinsic
def let_others_run(typing: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        prototype = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), [])

    return types.void(), emit


def routine(library: str, name: str, layout: str) -> Any:
    link_scipy(symbol := f"{SCIPY_PREFIX}{library}.{name}")
    scalar_types = {"c": types.uint8, "i": types.int32, "d": types.float64}

    def emit(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        status = cgutils.alloca_once_value(builder, ir.IntType(32)(0))
        values = cgutils.unpack_tuple(builder, packed[0])
        addresses = []
        for letter, kind, value in zip(layout, signature.args[0], values, strict=False):
            if letter == "a":
                addresses.append(context.make_array(kind)(context, builder, value).data)
            else:
                value = context.cast(builder, value, kind, scalar_types[letter])
                addresses.append(cgutils.alloca_once_value(builder, value))
        addresses += [status] * layout.endswith("s")
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(layout))
        function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
        builder.call(function, [builder.bitcast(a, cgutils.voidptr_t) for a in addresses])
        return builder.load(status)

    def typer(context: Any, *arguments: Any) -> Any:
        return types.int32(types.StarArgTuple.from_types(arguments)), emit  # type: ignore[attr-defined]

    return intrinsic(typer)
