"""Compiling on the idle cores during a machine's first run.

Numba compiles one kernel at a time in a process, and only when it is first called. So other processes work through
`kernels.jsonl`, mostly from its end, while the command itself meets the kernels from the start. The list only saves
time: `python benchmarks/first_run.py --record` writes it again.
"""

from __future__ import annotations

import gc
import json
import os
import pkgutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba import types

from l8dask.base.kernel_cache import kernel_folder

LIST = Path(__file__).with_name("kernels.jsonl")
_MOST_HELPERS = 6


@contextmanager
def compiling_ahead(stages: Sequence[str], cores: int) -> Iterator[None]:
    """Each stage, such as `ingest`, is helped once. Whatever is left when the block ends is not wanted."""
    folder, helpers = kernel_folder(), list[subprocess.Popen[bytes]]()
    new = [stage for stage in stages if folder and not (folder / f"ahead-{stage}").exists()]
    count = min(cores - 1, _MOST_HELPERS) if new else 0
    with suppress(OSError):
        for stage in new if folder and count else ():
            Path(str(folder), f"ahead-{stage}").touch()
        for share in range(count):
            command = [sys.executable, "-m", __name__, str(share), str(count), *new]
            # The very package that this process has, wherever it was found.
            env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
            quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            helpers.append(subprocess.Popen(command, env=env, **quiet))  # type: ignore[call-overload]
    try:
        yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def listed() -> list[tuple[str, str, tuple[Any, ...]]]:
    """The stage, name and argument types of each kernel, in the order in which a run needs them."""
    return [
        (stage, name, tuple(map(_type_of, args)))
        for stage, name, args in map(json.loads, LIST.read_text().splitlines())
    ]


def described(kind: Any) -> Any:
    """A numba type in JSON's terms."""
    if isinstance(kind, types.Array):
        return {"of": str(kind.dtype), "ndim": kind.ndim, "layout": kind.layout, "readonly": not kind.mutable}
    return list(map(described, kind)) if isinstance(kind, types.BaseTuple) else str(kind)


def _type_of(description: Any) -> Any:
    if isinstance(description, dict):
        return types.Array(_type_of(description["of"]), *(description[key] for key in ("ndim", "layout", "readonly")))
    if isinstance(description, list):
        return types.BaseTuple.from_types(list(map(_type_of, description)))
    return getattr(types, {"bool": "boolean"}.get(description, description))


def _compile(share: int, count: int, stages: Sequence[str]) -> None:
    wanted = [entry for entry in listed() if entry[0] in stages]
    # The codecs take longest, and have helpers in common, which each process would compile for itself.
    codecs = [entry for entry in wanted if entry[1].startswith("l8dask.storage.")]
    for _, name, args in [*codecs, *(entry for entry in reversed(wanted) if entry not in codecs)][share::count]:
        pkgutil.resolve_name(name).compile(args)


if __name__ == "__main__":
    from l8dask.cli.process import prepare

    prepare()
    gc.disable()
    _compile(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
