"""Keep the steps of kernels as LLVM code until a kernel takes them in.

Numba would optimise each step, wrap it for Python and turn it into machine code, and then do all
that again within every caller. For steps that are always inlined, that is most of the first run.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types
from numba.core import codegen, compiler
from numba.core.registry import cpu_target
from numba.extending import intrinsic


class _UnoptimisedLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A code library that skips optimisation and machine code, which the calling kernel does."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def step(function: Callable[..., Any]) -> Any:
    """Wrap `function` as an intrinsic that links its LLVM code into each kernel that calls it."""

    @cache
    def translate(argument_types: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.forceinline = True
        flags.nrt = False
        flags.error_model = "numpy"
        target = cpu_target.target_context
        library = _UnoptimisedLibrary(target.codegen(), function.__qualname__)
        typing = cpu_target.typing_context
        return compiler.compile_extra(
            typing, target, function, argument_types, None, flags, {}, library
        )

    def resolve(_context: Any, *given: Any) -> Any:
        argument_types = tuple(map(types.unliteral, given))
        code = translate(argument_types)

        def call(context: Any, builder: Any, _signature: Any, packed: Any) -> Any:
            arguments = [builder.extract_value(packed[0], i) for i in range(len(argument_types))]
            context.add_linking_libs([code.library])
            return context.call_internal(builder, code.fndesc, code.signature, arguments)

        return code.signature.return_type(types.StarArgTuple.from_types(argument_types)), call

    return intrinsic(resolve)
