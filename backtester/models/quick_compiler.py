"""Shortcuts through numba's compiler, which halve the time of a first run.

They use its private classes, so `compiled` takes them only with releases that they were tested on.
"""

import contextlib
import functools
import operator
from collections.abc import Iterator
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, types

_NAMES = "getitem setitem add sub mul truediv floordiv mod neg not_ iadd isub imul itruediv eq ne lt le gt ge"
_OPERATIONS = [len, range, abs, bool, *(getattr(operator, name) for name in _NAMES.split())]
_PLAIN = (types.Number, types.Boolean, types.Array, types.SliceType)
_SIGNATURES: dict[Any, Any] = {}
# They serve array expressions and comprehensions, which allocate.
_ALLOCATING_PASSES = ("NopythonRewrites", "InlineClosureLikes")


@contextlib.contextmanager
def _remembering_signatures(context: Any) -> Iterator[None]:
    """numba tries each of an operator's many definitions at every use. On numbers, once is enough."""
    operations = [context.resolve_value_type(operation) for operation in _OPERATIONS]
    operations = [operation for operation in operations if "get_call_type" not in vars(operation)]
    for operation in operations:
        operation.get_call_type = functools.partial(_signature, operation)
    try:
        yield
    finally:
        for operation in operations:
            del operation.get_call_type


def _signature(operation: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    if (key := (operation, *arguments)) in _SIGNATURES and not keywords:
        return _SIGNATURES[key]
    signature = type(operation).get_call_type(operation, context, arguments, keywords)
    parts = [part for kind in arguments for part in getattr(kind, "types", [kind])]
    if not keywords and all(isinstance(part, _PLAIN) for part in parts):
        _SIGNATURES[key] = signature
    return signature


class _Library(codegen.JITCodeLibrary):
    vectorise = True

    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole module include these."""
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Once, where numba does it twice in order to prune reference counts."""
        tuning = binding.create_pipeline_tuning_options(speed_level=2 if self.vectorise else 1)
        tuning.loop_vectorization = tuning.loop_interleaving = self.vectorise
        tuning.loop_unrolling = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _ScalarLibrary(_Library):
    vectorise = False


class _InlinedLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """Leave the optimising and the machine code to the kernels that take in a copy."""
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class Allocating(compiler.Compiler):
    """It gives the code that numba's own compiler does."""

    def compile_extra(self, function: Any) -> Any:
        with _remembering_signatures(self.state.typingctx):
            return super().compile_extra(function)


class Vectorising(Allocating):
    """This and the two below are for kernels that allocate nothing, and so count no references."""

    library: type = _Library

    def define_pipelines(self) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes[:] = [step for step in pipeline.passes if step[0].__name__ not in _ALLOCATING_PASSES]
        return [pipeline]


class Scalar(Vectorising):
    library = _ScalarLibrary


class Inlined(Vectorising):
    library = _InlinedLibrary
