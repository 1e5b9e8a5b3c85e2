"""Numba's compiler, without the work on a helper that each kernel would repeat anyway.

Numba optimises every function together with all that it calls, and makes machine code of that. A
helper is only ever linked into kernels, so here only kernels take those steps. This uses Numba's
internals, and any release that we have not tried gets the usual compiler.

To `print` in a helper, which would otherwise hang, set NUMBA_DEVELOPER_MODE=1 for the usual one.
"""

import gc
from itertools import islice
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typing.templates import builtin_registry

TRIED_RELEASES = ((0, 68),)

MAX_INLINED_BLOCKS = 25
"""A helper with more basic blocks stays a function. One huge function compiles far more slowly."""


class _KernelLibrary(JITCodeLibrary):
    def add_linking_library(self, library: Any) -> None:
        """Add a helper's callees too. The linker keeps only what is called, so they follow it."""
        library._ensure_finalized()
        added = [
            library,
            *(library._linking_libraries if isinstance(library, _HelperLibrary) else ()),
        ]
        self._linking_libraries: list[Any] = [
            each for each in self._linking_libraries if each not in added
        ] + added

    def _optimize_functions(self, module: Any) -> None:
        """Skip the passes for single functions, which those for the whole module repeat."""
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Make the helpers private, so that LLVM may drop their unused arguments and inline them.

        One round of passes then does as well as Numba's two.
        """
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = Linkage.internal
                if any(islice(function.blocks, MAX_INLINED_BLOCKS, None)):
                    function.add_function_attribute("noinline")
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    """Code that is kept for linking, and never run by itself."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _KernelCompiler(Compiler):
    library_type: Any = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = self.library_type(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        was_collecting = gc.isenabled()
        gc.disable()  # compiling makes millions of objects, and searching them takes 5% of its time
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class _HelperCompiler(_KernelCompiler):
    library_type = _HelperLibrary


class _ForAllCallers(dict[Any, Any]):
    """A helper's compiled versions. The last part of Numba's key is the caller's options."""

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key[:-1])

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key[:-1], value)


def share_last_helper() -> None:
    """Compile the helper that was just registered once, and not again for each kind of caller."""
    if _IS_OURS:
        builtin_registry.functions[-1]._impl_cache = _ForAllCallers()


_IS_OURS = numba.version_info.short in TRIED_RELEASES and not numba.config.DEVELOPER_MODE
KERNEL_COMPILER = _KernelCompiler if _IS_OURS else Compiler
HELPER_COMPILER = _HelperCompiler if _IS_OURS else Compiler
