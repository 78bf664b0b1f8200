"""The one way in which hot loops are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba

from l8dask.base.compilers import ForHelpers, ForKernels
from l8dask.base.kernel_cache import KernelCache

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile serially, without the GIL, and once per machine.

    Call each kernel with one set of argument types: a second set is a second compilation.
    """
    return _compiled(function)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` that allocates nothing, so that a slice costs no atomic reference count."""
    return _compiled(function, _nrt=False)


def brief_kernel(function: Callable[..., Any]) -> Any:
    """A `lean_kernel` that keeps the GIL, because it ends sooner than another thread could be woken."""
    return _compiled(function, _nrt=False, nogil=False)


def inline(function: Callable[..., Any]) -> Any:
    """A helper of kernels, which Python cannot call."""
    return _helper(function, forceinline=True)


def subroutine(function: Callable[..., Any]) -> Any:
    """A long helper, which would take time to compile again at each call."""
    return _helper(function, forceinline=False)


def _helper(function: Callable[..., Any], **options: Any) -> Any:
    helper = numba.njit(no_cpython_wrapper=True, pipeline_class=ForHelpers, **_OPTIONS, **options)(function)
    template = helper.get_call_template
    # Numba would compile it again for each constant that it is given.
    helper.get_call_template = lambda args, named: template(tuple(map(numba.types.unliteral, args)), named)
    return helper


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    compiled = numba.njit(pipeline_class=ForKernels, **_OPTIONS | options)(function)
    compiled._cache = KernelCache(function)
    return compiled
