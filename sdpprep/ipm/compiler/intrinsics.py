"""The code that Numba generates for the operations of `lanes`, `signals` and `blas`."""

import operator
import sys
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from sdpprep.ipm.compiler.loader import SCIPY_PREFIX, link_scipy
from sdpprep.ipm.compiler.workspace import WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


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


def _widened(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane in range(WIDTH):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _signature(*kinds: Any) -> Any:
    return _LANES(*(kind if kind == _LANES else types.float64 for kind in kinds))


@intrinsic
def zeros(typing: Any) -> Any:
    return _LANES(), lambda *_: ir.Constant(_VECTOR, [0.0] * WIDTH)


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
