"""Numba's compiler, set to turn each function into machine code as few times as it can.

Left alone, Numba compiles a function, and then optimises and compiles it again in each caller, at each level of calls.
Here a routine stays as LLVM code until a kernel takes it in. It is private there, which lets LLVM drop the arguments
that it does not use. A function that has machine code of its own is not taken in, but called where it lies.
"""

import hashlib
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_LEVEL = 2
"""LLVM's -O2, which is enough for loops that are written on vectors already."""

COMPILED: dict[str, Any] = {}
"""Each function that has machine code of its own, by `name_of`."""


def name_of(function: Any) -> str:
    return f"{function.__module__}:{function.__qualname__}"


def _publish(name: str, arguments: tuple[Any, ...]) -> str:
    """Make a function callable under the name that this returns. Numba's own name for it differs between processes."""
    import_module(name.partition(":")[0])
    dispatcher, symbol = COMPILED[name].dispatcher, f"{name}:{hashlib.sha256(repr(arguments).encode()).hexdigest()}"
    dispatcher.compile(arguments)
    result = dispatcher.overloads[arguments]
    llvm.add_symbol(symbol, result.library.get_pointer_to_function(result.fndesc.llvm_func_name))
    return symbol


def _defined(module: Any) -> list[Any]:
    return [each for each in (*module.functions, *module.global_variables) if not each.is_declaration]


class _Library(JITCodeLibrary):
    before_loading: list[Callable[[], object]]
    """Numba calls these before it loads the function from the cache."""

    def add_ir_module(self, module: Any) -> None:
        """LLVM aligns the vectors that it spills only if there is a frame pointer. The others straddle cache lines."""
        for function in module.functions:
            if not function.is_declaration:
                set.add(function.attributes, '"frame-pointer"="all"')  # llvmlite's own `add` does not know this one
        super().add_ir_module(module)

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
        own = {each.name for each in _defined(module)}
        for library in libraries:
            if isinstance(library, _Routine):
                module.link_in(library._final_module, preserve=True)
                libraries += [each for each in dict.fromkeys(library._linking_libraries) if each not in libraries]
        for library in libraries:
            if library.name in COMPILED:
                self._call_in_place(library)
            elif not isinstance(library, _Routine):  # last, since LLVM takes from these only what is already called
                module.link_in(library._get_module_for_linking(), preserve=True)
        for each in _defined(module):
            if each.name not in own:
                each.linkage = "internal"
        builder = self._builder(unrolls=False)  # a block is a few vectors long, so the code would only grow
        builder.getModulePassManager().run(module, builder)
        self._finalize_final_module()

    def _call_in_place(self, callee: Any) -> None:
        (result,) = (each for each in COMPILED[callee.name].dispatcher.overloads.values() if each.library is callee)
        publish = partial(_publish, callee.name, result.signature.args)
        self.before_loading.append(publish)
        for function in self._final_module.functions:
            if function.name == result.fndesc.llvm_func_name:
                function.name = publish()

    def serialize_using_object_code(self) -> tuple[str, str, tuple[bytes, bytes]]:
        """With stubs for its LLVM code, which no caller needs, and which takes longer to read than the rest."""
        defined = (each for each in self._final_module.functions if not each.is_declaration)
        own = (each for each in defined if each.linkage != llvm.Linkage.internal)
        stubs = "".join(f'define void @"{function.name}"() {{ ret void }}\n' for function in own)
        return self.name, "object", (self._get_compiled_object(), llvm.parse_assembly(stubs).as_bitcode())


class KernelCompiler(Compiler):
    library_class: type = _Kernel

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), name_of(function))
        self.state.library.enable_object_caching()
        self.state.library.before_loading = self.state.reload_init
        return super().compile_extra(function)


class RoutineCompiler(KernelCompiler):
    library_class = _Routine
