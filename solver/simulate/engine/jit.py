"""Numba, set up for code that works on raw addresses and never allocates."""

import hashlib
import platform
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from solver.simulate.native.loading import cache_folder

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

_njit: Any = numba.njit
_intrinsic: Callable[[Callable[..., Any]], Any] = intrinsic
_types: Any = types
_cgutils: Any = cgutils
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_WORD = ir.IntType(64)
_ON_X86 = platform.machine().lower() in ("x86_64", "amd64")


def compiled(function: FunctionT) -> FunctionT:
    """For functions that only compiled code calls."""
    return cast(FunctionT, _njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def exported(function: FunctionT) -> FunctionT:
    """For functions that Python calls. They are kept on disk with all that they call."""
    # Numba notices changes only in the function's own file, so the folder is named for them all.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    config: Any = numba.config
    before = config.CACHE_DIR
    config.CACHE_DIR = str(cache_folder() / "engine" / hashlib.sha256(sources).hexdigest()[:16])
    try:
        return cast(FunctionT, _njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No folder can be written.
        return cast(FunctionT, _njit(**_OPTIONS)(function))
    finally:
        config.CACHE_DIR = before


def _pointer_to(element: Any) -> Any:
    def typed(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

        return _types.CPointer(element)(_types.int64), emit

    return _intrinsic(typed)


reals = _pointer_to(_types.float64)
integers = _pointer_to(_types.int64)


def records_of(dtype: np.dtype[Any]) -> Any:
    """A function from an address and an index to that record of an array of `dtype`."""
    record = cast(Any, numba).from_dtype(dtype)

    def typed(_: Any, address: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            place = builder.add(args[0], builder.mul(args[1], _WORD(dtype.itemsize)))
            return builder.inttoptr(place, context.get_value_type(record))

        return record(_types.int64, _types.int64), emit

    return _intrinsic(typed)


@_intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel with a tuple of 64-bit integers and floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        values = _cgutils.unpack_tuple(builder, args[1])
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return _types.void(_types.int64, arguments), emit


@_intrinsic
def count_up(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.atomic_rmw(
            "add", builder.inttoptr(args[0], _WORD.as_pointer()), _WORD(1), "acq_rel"
        )

    return _types.void(_types.int64), emit


@_intrinsic
def read_count(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(builder.inttoptr(args[0], _WORD.as_pointer()), "acquire", 8)

    return _types.int64(_types.int64), emit


give_way = _types.ExternalFunction("sched_yield", _types.int32())


@_intrinsic
def swap_float_mode(_: Any, mode: Any) -> Any:
    """Set x86's floating-point control word, and give the old one. Elsewhere it does nothing."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not _ON_X86:
            return args[0]
        slot = _cgutils.alloca_once(builder, ir.IntType(32))
        kind = ir.FunctionType(ir.VoidType(), [slot.type])
        read, write = (
            _cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}mxcsr")
            for name in ("st", "ld")
        )
        builder.call(read, [slot])
        before = builder.zext(builder.load(slot), _WORD)
        builder.store(builder.trunc(args[0], ir.IntType(32)), slot)
        builder.call(write, [slot])
        return before

    return _types.int64(_types.int64), emit


NO_SUBNORMALS = 0x9FC0
"""Numbers below 1e-308 count as zero. A leading edge is full of them, and they are slow."""
