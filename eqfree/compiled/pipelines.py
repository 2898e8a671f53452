"""Numba's compiler, without the work that our kernels do not need.

Numba optimises every function three times and turns it into machine code, even if it is only ever
inlined into another. Here a kernel is optimised once, with all that it calls. Should a later numba
rename the methods that these classes override, it will merely compile slowly again.
"""

import gc
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole module include those over each function."""
        module.data_layout = str(self.codegen.target_data)


class _InlinedLibrary(_KernelLibrary):
    """Code that is only linked into kernels."""

    _final_module: Any

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Load only the variables through which numba gives compiled code its Python objects."""
        self._finalize_dynamic_globals()
        code = self._final_module
        variables = [one for one in code.global_variables if one.name.startswith("_ZN08NumbaEnv")]
        self._final_module = binding.parse_assembly("\n".join(map(str, variables)))
        self._final_module.triple, self._final_module.data_layout = code.triple, code.data_layout
        super()._finalize_final_module()
        self._loaded, self._final_module = self._final_module, code


class KernelCompiler(Compiler):  # type: ignore[misc]
    """For a function that Python calls."""

    library: Any = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        # The compiler makes millions of objects that stay alive, which the collector would rescan.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class InlinedCompiler(KernelCompiler):
    """For a function that kernels call. It gets no machine code of its own."""

    library = _InlinedLibrary
