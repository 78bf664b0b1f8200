"""Where a command's tasks run: on this machine's threads, or on a cluster."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from l8dask.cli.process import load_dask_array, loaded, without
from l8dask.errors import L8Error, StorageError, is_from_store_client

# Seconds to wait for the scheduler, and then for its first worker.
CONNECT_TIMEOUT, WORKER_TIMEOUT = 10, 120
LOCAL = "local"
_MODULES = {"ingest": "l8dask.jobs.ingesting", "level1": "l8dask.jobs.scenes", "science": "rasterio"}


@contextmanager
def scheduled(
    workers: int | None,
    address: str | None,
    inputs: Sequence[str | None] = (),
    output: str | None = None,
    stages: Sequence[str] = (),
) -> Iterator[int]:
    """Gives the number of scenes that are worth making at once. `stages` are those whose kernels it will need."""
    try:
        with (
            _compiling(stages if address in (None, LOCAL) else (), workers),
            _scheduler(workers, address, inputs, output, stages) as at_once,
        ):
            yield at_once
    except Exception as error:
        urls = [path for path in (*inputs, output) if path is not None and "://" in path]
        if urls and is_from_store_client(error):
            raise StorageError(" or ".join(urls), f"the store cannot be used: {error}") from error
        raise


def _compiling(stages: Sequence[str], workers: int | None) -> AbstractContextManager[None]:
    if not stages:
        return nullcontext()
    from l8dask.cli.compiling import compiling_ahead

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return compiling_ahead(stages, min(workers or cores, cores))


@contextmanager
def _processes(cores: int) -> Iterator[str]:
    """A cluster on loopback, and its address. Past about four threads to a process, they queue for the GIL."""
    from distributed import LocalCluster

    threads = 2 if cores > 2 and cores % 2 == 0 else 1
    options: dict[str, Any] = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
        "silence_logs": logging.ERROR,
    }
    with LocalCluster(n_workers=cores // threads, threads_per_worker=threads, memory_limit=0, **options) as cluster:
        yield cluster.scheduler_address


@contextmanager
def _scheduler(
    workers: int | None, address: str | None, inputs: Sequence[str | None], output: str | None, stages: Sequence[str]
) -> Iterator[int]:
    load_dask_array()
    import dask
    from dask.system import CPU_COUNT

    from l8dask.cli.threads import Threads
    from l8dask.cluster import check_cluster, load_ahead, scenes_at_once, scenes_for, tune

    count = workers or CPU_COUNT
    if address == LOCAL:
        with _processes(count) as own, _scheduler(None, own, inputs, output, stages) as at_once:
            yield at_once
        return
    if address is None:
        with without("distributed"), ThreadPoolExecutor(count) as pool:
            threads = Threads(pool, count)

            def get(graph: Any, keys: Any, **options: Any) -> Any:
                loaded()
                return threads.get(graph, keys, **options)

            with dask.config.set(scheduler=get, pool=pool):
                yield scenes_for(count)
        return
    if workers is not None:
        raise L8Error("--workers", "sets the cores of this machine, so it cannot go with --scheduler ADDRESS")
    from distributed import Client, KilledWorker
    from distributed.client import FutureCancelledError

    try:
        client = Client(address, timeout=CONNECT_TIMEOUT)
    except (OSError, ValueError) as error:
        raise L8Error(address, f"no dask scheduler answers there: {error}") from error
    loaded()
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_TIMEOUT)
        except TimeoutError as error:
            raise L8Error(address, f"the scheduler has had no worker for {WORKER_TIMEOUT} s") from error
        check_cluster(client, [path for path in inputs if path is not None], output)
        tune(client)
        at_once = scenes_at_once(client)
        load_ahead(client, [_MODULES[stage] for stage in stages])
        try:
            yield at_once
        except (KilledWorker, FutureCancelledError) as error:
            cause = (
                "workers keep dying, perhaps for lack of memory"
                if isinstance(error, KilledWorker)
                else "the scheduler was lost"
            )
            raise L8Error(address, f"{cause}; the same command will resume the work") from error
