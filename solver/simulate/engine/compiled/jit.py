"""Numba, set up for code that works on raw addresses and never allocates."""

import pickle
import platform
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import caching, cgutils, compiler, serialize, types
from numba.extending import intrinsic

from solver.simulate import interpolation
from solver.simulate.codegen.cache import CodeCache
from solver.simulate.steppers import contract

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

_njit: Any = numba.njit
_intrinsic: Callable[[Callable[..., Any]], Any] = intrinsic
_types: Any = types
_cgutils: Any = cgutils
_compiler: Any = compiler
_serialize: Any = serialize
_engine = CodeCache("engine")
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_WORD = ir.IntType(64)
_ON_X86 = platform.machine().lower() in ("x86_64", "amd64")


def compiled(function: FunctionT) -> FunctionT:
    """For functions that only compiled code calls."""
    return cast(FunctionT, _njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def exported(function: FunctionT) -> FunctionT:
    """For functions that Python calls. They are kept on disk with all that they call."""
    dispatcher = _njit(**_OPTIONS)(function)
    dispatcher._cache = _SealedCache(f"{function.__module__}.{function.__qualname__}")
    return cast(FunctionT, dispatcher)


class _SealedCache(caching.NullCache):
    """Numba's own cache loads damaged files, and sees changes only in the function's own file."""

    def __init__(self, name: str) -> None:
        # Constants from other files are frozen into the code, so those files count too.
        others = (contract, interpolation)
        paths = [
            *sorted(Path(__file__).parent.glob("*.py")),
            *(Path(str(one.__file__)) for one in others),
        ]
        sources = [path.read_bytes() for path in paths]
        self._inputs = (name, sources, numba.__version__, sys.implementation.cache_tag)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        if (code := _engine.read(self._path(sig, target_context.codegen()))) is None:
            return None
        return _compiler.CompileResult._rebuild(target_context, *pickle.loads(code))

    def save_overload(self, sig: Any, cres: Any) -> None:
        # Addresses in this process would mean nothing in the next.
        if not cres.library.has_dynamic_globals:
            _engine.write(self._path(sig, cres.codegen), _serialize.dumps(cres._reduce()))

    def _path(self, signature: Any, codegen: Any) -> Path:
        return _engine.path(self._inputs, str(signature), codegen.magic_tuple())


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
    """Call a pass with a tuple of 64-bit integers and floats."""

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
"""Numbers below 1e-308 count as zero. A leading edge is full of them, and they are slow.

The bits are those of GCC's xmmintrin.h: flush to zero, denormals are zero, all exceptions masked.
"""
