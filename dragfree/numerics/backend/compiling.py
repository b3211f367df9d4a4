"""Numba's compiler: machine code for a function that is written in LLVM's instructions, and a notice."""

import hashlib
import logging
from collections.abc import Callable

from llvmlite import ir
from numba.core import event
from numba.core.codegen import CodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from dragfree.numerics.backend.cache import Entries

#: A library has to outlive every call of its code.
_LIBRARIES: list[CodeLibrary] = []


def machine_code(key: object, stored: Entries, define: Callable[[ir.Module, str], None]) -> int:
    """Return the address of the function that ``define(module, name)`` writes, cached by the key's repr."""
    with global_compiler_lock:
        codegen = cpu_target.target_context.codegen()
        name = f"dragfree_{hashlib.sha256(repr((key, codegen.magic_tuple())).encode()).hexdigest()[:32]}"
        if code := stored.load(name):
            library = codegen.unserialize_library(code)
        else:
            library = codegen.create_library(name)
            library.enable_object_caching()
            module = library.create_ir_module(name)
            define(module, name)
            library.add_ir_module(module)
            library.finalize()
            stored.save(name, library.serialize_using_object_code())
        _LIBRARIES.append(library)
        return library.get_pointer_to_function(name)


class _Announcer(event.Listener):
    """A listener that says once why the first run is slow."""

    announced = False

    def on_start(self, event: event.Event) -> None:
        if not self.announced and event.data["dispatcher"].py_func.__module__.startswith("dragfree"):
            self.announced = True
            logging.getLogger("dragfree").info("Compiling kernels; this happens on first use only.")

    def on_end(self, event: event.Event) -> None:
        pass


def announce_compiling() -> None:
    """Log a notice when the first of our kernels has to be compiled."""
    event.register("numba:compile", _Announcer())
