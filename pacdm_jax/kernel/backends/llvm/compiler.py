"""Compiling LLVM IR for this processor, caching it on disk, and registering it with XLA."""

import ctypes
import hashlib
import os
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import jax

_LOCK = threading.Lock()
_LOADED: set[str] = set()


class Processor(NamedTuple):
    triple: str
    name: str
    features: str

    @property
    def vector_bytes(self) -> int:
        features = self.features.split(",")
        return 64 if "+avx512f" in features else 32


@cache
def _llvm() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


@cache
def host() -> Processor:
    llvm = _llvm()
    features = llvm.get_host_cpu_features().flatten()
    return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def load(source: str) -> str:
    """Compile a module whose handler is `@$name`. Returns the name under which XLA knows it."""
    llvm, processor = _llvm(), host()
    identity = repr((processor, llvm.llvm_version_info)) + source
    name = f"pacdm_{hashlib.sha256(identity.encode()).hexdigest()[:32]}"
    with _LOCK:
        if name not in _LOADED:
            code = _cached(name) or _compiled(name, Template(source).substitute(name=name))
            builder = llvm.JITLibraryBuilder().add_object_img(code).add_current_process()
            library = builder.export_symbol(name).link(_linker(), name)
            handler = ctypes.CFUNCTYPE(None)(library[name])
            jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(handler), platform="cpu")
            library.detach()  # XLA never forgets a name, so the code stays until the process ends
            _LOADED.add(name)
    return name


@cache
def _linker() -> Any:
    # JITLink keeps a kernel's code and constants together, as their 32-bit offsets need.
    return _llvm().create_lljit_compiler(use_jit_link=True, suppress_errors=True)


def _compiled(name: str, source: str) -> bytes:
    module = _llvm().parse_assembly(source)
    module.triple, cpu, features = host()
    target = _llvm().Target.from_triple(module.triple)
    machine = target.create_target_machine(cpu, features, opt=2, reloc="pic", codemodel="small")
    code = machine.emit_object(module)
    if path := _cache_file(name):
        with suppress(OSError):  # without a cache it is only slower
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as folder:
                Path(folder, name).write_bytes(_checksum(name, code) + code)
                os.replace(Path(folder, name), path)
    return code


def _cached(name: str) -> bytes | None:
    """LLVM ends the process on a damaged object, so only a whole one is passed on."""
    if path := _cache_file(name):
        with suppress(OSError):
            content = path.read_bytes()
            return content[32:] if content[:32] == _checksum(name, content[32:]) else None
    return None


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _cache_file(name: str) -> Path | None:
    """Beside JAX's own compiled code, if that is kept in a local folder."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not folder or "://" in str(folder) or not jax.config.values["jax_enable_compilation_cache"]:
        return None
    return Path(folder, "native", name)
