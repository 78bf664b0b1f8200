"""Checking and tuning a cluster before any work starts."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from l8dask.base.paths import PathLike, as_path, existing, is_local
from l8dask.base.tuning import tune_process
from l8dask.errors import L8Error, writing
from l8dask.landsat.identifiers import IntervalId
from l8dask.storage.gdal import GdalName, raster_source
from l8dask.storage.objects import put_object, remove
from l8dask.version import __version__

# A scene's last tasks, which put its files together, keep about this many threads busy.
_THREADS_PER_SCENE = 4
_MOST_AT_ONCE = 16


def check_cluster(client: Any, inputs: Sequence[PathLike], output: PathLike | None = None) -> None:
    """Refuse a cluster that has another version of l8dask, or a worker that cannot see the paths."""

    # These two travel by value, since the other side may have no l8dask to find them in.
    def version() -> str:
        try:
            from l8dask.version import __version__ as theirs
        except ImportError:
            return "no l8dask"
        return f"l8dask {theirs}"

    def unseen(paths: list[Path]) -> list[str]:
        from l8dask.base.paths import existing
        from l8dask.errors import L8Error

        missing = []
        for path in paths:
            try:
                existing(path)
            except L8Error:
                missing.append(str(path))
        return missing

    versions = {f"the worker {address}": found for address, found in client.run(version).items()}
    versions["the scheduler"] = client.run_on_scheduler(version)
    for who, found in versions.items():
        if found != f"l8dask {__version__}":
            raise L8Error(who, f"has {found}, but this is version {__version__}; install the same one everywhere")
    # As paths and not as text, so that a URL keeps its storage options.
    paths = [file for file in map(_file_of, inputs) if file is not None]
    subjects = {str(path): path for path in paths}
    # A folder of the same name on a worker's own disk is not the same folder, so they look for a new file.
    probe = None if output is None else as_path(output) / f".{uuid.uuid4().hex}.probe"
    fresh = probe is not None and is_local(probe) and not probe.parent.exists()
    try:
        if probe is not None:
            with writing(probe.parent):
                if fresh:
                    probe.parent.mkdir(parents=True, exist_ok=True)
                probe.write_bytes(b"") if is_local(probe) else put_object(probe, b"")
            paths.append(probe)
            subjects[str(probe)] = probe.parent
        for address, missing in client.run(unseen, paths).items():
            if missing:
                cause = f"the worker {address} cannot see this path; use a shared file system or an object store"
                raise L8Error(subjects[missing[0]], cause)
    finally:
        with suppress(L8Error), writing(output):
            if probe is not None:
                remove(probe)
            if probe is not None and fresh:
                probe.parent.rmdir()


def _file_of(source: PathLike) -> Path | None:
    """What workers must see of an input. One interval of a recording is named as if it lay in a folder."""
    try:
        found = raster_source(source)
    except L8Error:
        if IntervalId.parse(as_path(source).name) is None:
            raise
        return existing(as_path(source).parent)
    return found.file if isinstance(found, GdalName) else found


def tune(client: Any = None) -> None:
    """Give this process, or the workers that a cluster has now, the command line's memory settings.

    They stay for the life of each process, which then keeps up to about 250 MB that it would have handed back.
    """
    tune_process() if client is None else client.run(tune_process)


def load_ahead(client: Any, modules: Sequence[str]) -> None:
    """Have the workers and the scheduler import these while the client does. Each would wait for its first task."""
    client.run(_load, modules, wait=False)
    client.run_on_scheduler(_load, modules, wait=False)


async def _load(modules: Sequence[str]) -> None:
    import asyncio

    # The answer goes out first. In a thread, this could meet a task's own import half way.
    await asyncio.sleep(0.05)
    for module in modules:
        import_module(module)


def scenes_at_once(client: Any) -> int:
    return scenes_for(sum(client.nthreads().values()))


def scenes_for(threads: int) -> int:
    """One more than keeps the threads busy, to fill the waits of the others."""
    return min(max(threads // _THREADS_PER_SCENE, 1), _MOST_AT_ONCE) + (threads > 1)
