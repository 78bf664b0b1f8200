"""A dask scheduler on this machine's threads, with the priorities that dask's own lacks.

The kernels release the GIL, so threads share one start-up and one copy of the data.
"""

from __future__ import annotations

import heapq
import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import count
from typing import Any

from dask.callbacks import Callback
from dask.local import get_async

from l8dask.base.lazy import Urgent

# With tasks queued, a thread that ends one need not wait for the scheduler to wake.
_QUEUED = 2
State = dict[str, Any]


class Threads:
    """Graphs may run side by side. A later one gets only the threads that the earlier ones leave idle."""

    def __init__(self, pool: ThreadPoolExecutor, threads: int) -> None:
        self.pool, self.threads = pool, threads
        self.lock, self.numbers = threading.Lock(), count()
        self.waiting: list[tuple[Any, int, Future[Any], Callable[[], Any]]] = []
        self.graphs: set[int] = set()

    def get(self, graph: Any, keys: Any, callbacks: Iterable[Any] = (), **options: Any) -> Any:
        rank = next(self.numbers)
        # Whoever watches the tasks, as the viewer does, is waiting for them now.
        turn, can_wait = -1 if callbacks else rank, deque[bool]()

        def before_task(key: Any, tasks: Mapping[Any, Any], _: State) -> None:
            can_wait.append(not isinstance(tasks[key], Urgent))

        def submit(*call: Any) -> Future[Any]:
            return self._submit((turn, can_wait.popleft()), *call)

        self.graphs.add(rank)
        callbacks = [*callbacks, (None, _promote_ready, before_task, partial(self._after_task, rank), None)]
        try:
            return get_async(submit, self.threads + _QUEUED, graph, keys, callbacks=callbacks, **options)
        finally:
            self.graphs.discard(rank)

    def _submit(self, rank: Any, function: Callable[..., Any], *args: Any) -> Future[Any]:
        future: Future[Any] = Future()
        work: Callable[[], Any] = partial(function, *args)
        with self.lock:
            heapq.heappush(self.waiting, (rank, next(self.numbers), future, work))
        self.pool.submit(self._run_first)
        return future

    def _run_first(self) -> None:
        with self.lock:
            *_, future, work = heapq.heappop(self.waiting)
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    def _after_task(
        self, rank: int, key: Any, result: Any, graph: Mapping[Any, Any], state: State, worker: Any
    ) -> None:
        _promote(state["dependents"][key], graph, state)
        # A progress bar follows the earliest graph.
        for *_, after_task, _ in tuple(Callback.active) if rank == min(self.graphs.copy()) else ():
            if after_task is not None:
                after_task(key, result, graph, state, worker)


def _promote_ready(graph: Mapping[Any, Any], state: State) -> None:
    _promote(state["ready"], graph, state)


def _promote(keys: Iterable[Any], graph: Mapping[Any, Any], state: State) -> None:
    """Dask takes its next task from the end of `state["ready"]`."""
    urgent = {key for key in keys if isinstance(graph[key], Urgent) and key not in state["waiting"]}
    if urgent:
        state["ready"].sort(key=urgent.__contains__)
