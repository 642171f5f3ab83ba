"""numba's compiler, less the work that plq's kernels do not need.

numba optimises each function three times and makes machine code of it, and then again in each
caller. The methods that are overridden here are private to numba.
"""

from typing import Any

from llvmlite.binding import parse_assembly
from numba.core import codegen, compiler

# numba's classes have no annotations.
_Library: Any = codegen.JITCodeLibrary
_Compiler: Any = compiler.Compiler


class _WholeLibrary(_Library):  # type: ignore[misc]
    """Optimises once, when the functions that it calls have been linked in."""

    def _optimize_functions(self, module: Any) -> None:
        pass


class _UnrolledLibrary(_WholeLibrary):
    """Straight-line code runs no faster for the higher levels."""

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager(opt=1, loop_vectorize=False)
        passes.run(self._final_module, builder)

    def serialize_using_object_code(self) -> Any:
        """No kernel calls it, so of its bitcode, which is slow to read, only the names are kept."""
        names = (function.name for function in self.get_defined_functions())
        stubs = parse_assembly("".join(f'define void @"{name}"() {{ret void}}' for name in names))
        return self.name, "object", (self._get_compiled_object(), stubs.as_bitcode())


class _InlinedLibrary(_WholeLibrary):
    """Its code only ever runs as a copy within a kernel."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # takes the copy
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_specific()


def _pipeline(library: Any) -> Any:
    class Pipeline(_Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return Pipeline


Whole, Unrolled, Inlined = map(_pipeline, (_WholeLibrary, _UnrolledLibrary, _InlinedLibrary))
