"""Compiling kernels, keeping them on disk, and loading them."""

import ctypes
import hashlib
import os
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from solver.simulate.native.code import Code, module_text
from solver.simulate.native.elementary import LIBM

_DIGEST_BYTES = hashlib.sha256().digest_size
_lock = threading.Lock()


@dataclass(frozen=True)
class Functions:
    addresses: dict[str, int]
    engine: Any
    """The addresses are good while this lives."""


def cache_folder() -> Path:
    if chosen := os.environ.get("EPIWAVE_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "epiwave"


def load_functions(functions: Sequence[Code]) -> Functions:
    text = module_text(functions)
    with _lock:
        processor = _processor()
        key = hashlib.sha256(repr((text, processor, llvm.llvm_version_info)).encode()).hexdigest()
        path = cache_folder() / "kernels" / f"{key}.o"
        machine = llvm.Target.from_default_triple().create_target_machine(
            *processor, opt=3, jit=True
        )
        if (binary := _read(path)) is None:
            _write(path, binary := _compile(text, machine))
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(binary))
        engine.finalize_object()
        names = [code.name for code in functions]
        return Functions({name: engine.get_function_address(name) for name in names}, engine)


@cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    process = ctypes.CDLL(None)
    for name in LIBM:
        llvm.add_symbol(name, ctypes.cast(getattr(process, name), ctypes.c_void_p).value)
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _compile(text: str, machine: Any) -> bytes:
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


def _read(path: Path) -> bytes | None:
    """None for a damaged file too, since loading one would crash the process."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest, binary = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return binary if hashlib.sha256(binary).digest() == digest else None


def _write(path: Path, binary: bytes) -> None:
    with suppress(OSError):  # A cache that cannot be written only costs time.
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(binary).digest() + binary)
        os.replace(file.name, path)
