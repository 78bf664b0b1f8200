"""Settings for a process that is ours alone, which a library has no right to make."""

from __future__ import annotations

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from l8dask.base.hashing import hash_ahead
from l8dask.base.tuning import tune_process

_WHILE_LOADING, _WHILE_WORKING = (2_000_000, 50, 100), (200_000, 50, 100)


def prepare() -> None:
    # Each task has a core to itself, and BLAS's own threads would only spin beside it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make a million objects and no garbage: collecting among them costs a fifth of the start-up.
    gc.set_threshold(*_WHILE_LOADING)
    atexit.register(gc.freeze)
    tune_process()


def loaded() -> None:
    """Collect garbage from now on, but never among what `prepare` let pile up."""
    if gc.get_threshold()[0] == _WHILE_LOADING[0]:
        gc.freeze()
        gc.set_threshold(*_WHILE_WORKING)


@contextmanager
def without(*modules: str) -> Iterator[None]:
    """Hide optional modules that dask would spend tenths of a second importing, to no use."""
    hidden = [name for name in modules if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]


def load_dask_array() -> None:
    """Without numpy's docstrings, which dask would spend a third of the time copying."""
    import dask.utils

    copying, dask.utils.derived_from = dask.utils.derived_from, lambda *_, **__: lambda function: function
    try:
        with without("scipy.sparse", "scipy.fftpack"):
            import dask.array
    finally:
        dask.utils.derived_from = copying


def hash_while_loading(source: str, workers: int | None) -> None:
    """Loading the libraries keeps one core busy for seconds, so another starts on a delivery's checksums."""
    if workers == 1:
        return
    with suppress(OSError, ValueError):
        entries = sorted(Path(os.path.abspath(source)).iterdir())  # noqa: PTH100 (as `as_path` has it)
        if any(entry.name.lower().endswith(("idf.xml", "_md5.txt")) for entry in entries):
            hash_ahead([entry for entry in entries if entry.name[:3].isdigit() and entry.is_file()])
