"""Numba's compiler, less the work that does our kernels no good. A machine's first run waits for all of it."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

from numba.core import config
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# For array expressions and numba's own inlining, neither of which kernels use.
_NEEDLESS = {"InlineInlinables", "NopythonRewrites", "InlineOverloads"}
# The kernels run no faster at LLVM's level 3.
_LEVEL = 2


class ForKernels(Compiler):
    def define_pipelines(self) -> list[Any]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in _NEEDLESS]
            pipeline.finalize()
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        # Numba's lock is held, so nobody else's function is compiled meanwhile.
        usual, config.OPT = config.OPT, type(config.OPT)(min(config.OPT, _LEVEL))
        try:
            return super().compile_extra(function)
        finally:
            config.OPT = usual


class ForHelpers(ForKernels):
    """Numba would optimise a helper and make machine code of it, and do both again in each function that calls it."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.state.library = _Unfinished(self.state.targetctx.codegen(), "helper")


class _Unfinished(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _optimize_final_module(self) -> None:
        """That is left to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
