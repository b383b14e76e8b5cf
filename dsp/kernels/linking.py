"""Numba's compiler, set to optimise a kernel and all its routines together, once.

Left alone, Numba turns each routine into machine code, and then optimises it and does so again in each caller, at each
level of calls. Here a routine stays as LLVM code until a kernel takes it in. It is private there, which lets LLVM drop
the arguments that it does not use.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_LEVEL = 2
"""LLVM's -O2. Its -O3 takes longer, and the kernels are no faster."""


class _Library(JITCodeLibrary):
    def _builder(self, unrolls: bool) -> Any:
        options = llvm.create_pipeline_tuning_options(_LEVEL)
        options.loop_unrolling, options.loop_interleaving, options.loop_vectorization = unrolls, False, True
        return llvm.create_pass_builder(self._codegen._tm, options)

    def _optimize_functions(self, module: Any) -> None:
        """This unrolls the loops of a few fixed rounds."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                builder = self._builder(unrolls=True)
                builder.getFunctionPassManager().run(function, builder)


class _Routine(_Library):
    """Never becomes machine code by itself."""

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> "_Routine":
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Numba calls this on `codegen`. An environment holds Python objects, and routines use none."""


class _Kernel(_Library):
    def finalize(self) -> None:
        module, libraries = self._final_module, list(dict.fromkeys(self._linking_libraries))
        own = {function.name for function in module.functions if not function.is_declaration}
        for library in libraries:
            if isinstance(library, _Routine):
                module.link_in(library._final_module, preserve=True)
                libraries += [each for each in dict.fromkeys(library._linking_libraries) if each not in libraries]
        for library in libraries:  # last, since LLVM takes from these only what is already called
            if not isinstance(library, _Routine):
                module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = "internal"
        builder = self._builder(unrolls=False)  # a block is a few vectors long, so the code would only grow
        builder.getModulePassManager().run(module, builder)
        self._finalize_final_module()


class KernelCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        kind = _Routine if self.state.flags.no_cpython_wrapper else _Kernel
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
