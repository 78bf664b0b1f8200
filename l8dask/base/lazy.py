"""Building dask arrays from plain tasks, and remembering how one was made so that later steps can fuse."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef
from numpy.typing import DTypeLike

Origin = TypeVar("Origin")
# Keyed by graph layer and kept outside it, so an origin is never pickled and dies with its array.
_origins: dict[int, object] = {}


def remember(array: da.Array, origin: object) -> da.Array:
    layer = array.dask.layers[array.name]
    _origins[id(layer)] = origin
    weakref.finalize(layer, _origins.pop, id(layer), None)
    return array


def origin_of(array: object, kind: type[Origin]) -> Origin | None:
    """What `remember` was told, if this is that very array and not something derived from it."""
    if not isinstance(array, da.Array) or not isinstance(array.dask, HighLevelGraph):
        return None
    origin = _origins.get(id(array.dask.layers.get(array.name)))
    return origin if isinstance(origin, kind) else None


class Urgent(Task):
    """A long task, or the head of a long chain. Started late, it would run on alone while the other cores idle."""

    __slots__ = ()


def graph_of(name: str, tasks: Iterable[Any], needs: Sequence[Any] = ()) -> HighLevelGraph:
    return HighLevelGraph.from_collections(name, {task.key: task for task in tasks}, dependencies=needs)


def ending_in(tasks: Sequence[Task], needs: Sequence[Any] = ()) -> Delayed:
    """The result of the last of these tasks, whose key is a plain name."""
    return Delayed(tasks[-1].key, graph_of(str(tasks[-1].key), tasks, needs))


class _Blocks(Mapping[Any, Task]):
    """An array's tasks, made when first asked for. Most of a long interval's arrays never are."""

    def __init__(self, name: str, counts: tuple[int, ...], recipe: Callable[..., tuple[Any, ...]]) -> None:
        self.name, self.counts, self.recipe = name, counts, recipe

    @cached_property
    def tasks(self) -> dict[Any, Task]:
        keys = ((self.name, *block) for block in np.ndindex(*self.counts))
        return {key: Task(key, *self.recipe(*key[1:])) for key in keys}

    def __getitem__(self, key: Any) -> Task:
        return self.tasks[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.tasks)

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self.tasks,)


def array_of(
    name: str,
    chunks: tuple[tuple[int, ...], ...],
    dtype: DTypeLike,
    recipe: Callable[..., tuple[Any, ...]],
    needs: Sequence[Any] = (),
) -> da.Array:
    """An array whose block (i, j, …) is computed by the function and arguments in `recipe(i, j, …)`.

    `recipe` is called later, so it must not close over a variable that changes.
    """
    graph = HighLevelGraph.from_collections(name, _Blocks(name, tuple(map(len, chunks)), recipe), dependencies=needs)
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def task(name: str, function: Callable[..., Any], *args: Any, needs: Sequence[Any] = ()) -> Delayed:
    """Like `dask.delayed`, but arguments are neither hashed nor searched: pass `TaskRef`s and `needs`."""
    return ending_in([Task(name, function, *args)], needs)


def call(name: str, function: Callable[..., Any], *args: Any, urgent: bool = False) -> Delayed:
    """A `task` that is given the results of those of its arguments that are `Delayed`."""
    needs = [arg for arg in args if isinstance(arg, Delayed)]
    given = (TaskRef(arg.key) if isinstance(arg, Delayed) else arg for arg in args)
    return ending_in([(Urgent if urgent else Task)(name, function, *given)], needs)


def constant(name: str, value: object) -> Delayed:
    """A value that many tasks use, stored once in the graph."""
    return Delayed(name, graph_of(name, [DataNode(name, value)]))


def constants(name: str, values: Mapping[int, object]) -> Delayed:
    """Like `constant`, under the keys (name, n). The result serves only as one of a task's `needs`."""
    return Delayed(name, graph_of(name, (DataNode((name, n), value) for n, value in values.items())))


def sizes(total: int, step: int) -> tuple[int, ...]:
    """Chunks of `step`, with a shorter last one."""
    whole, rest = divmod(total, step)
    return (step,) * whole + ((rest,) if rest or not whole else ())


def edges(chunks: Sequence[int]) -> list[int]:
    return [0, *np.cumsum(chunks).tolist()]


def plain_tasks(work: Delayed) -> dict[Any, Any] | None:
    """Those that it needs. None if the user has annotated any, which a graph that was made again would lose."""
    graph = work.dask.cull({work.key})
    return None if any(layer.annotations for layer in graph.layers.values()) else dict(graph)


def with_priorities(work: Delayed) -> Delayed:
    """For a cluster, which does not know `Urgent`."""
    if (tasks := plain_tasks(work)) is None:
        return work
    urgent = {key for key, task in tasks.items() if isinstance(task, Urgent)}
    layer = MaterializedLayer(tasks, annotations={"priority": urgent.__contains__})
    return Delayed(work.key, HighLevelGraph({work.key: layer}, {work.key: set()}))


def compute_now(work: Sequence[Delayed]) -> tuple[Any, ...]:
    """Small work that opening needs: on the cluster where there is one, else on this process's threads."""
    if not work:
        return ()
    return dask.compute(*work, scheduler=None if on_cluster() else "threads")


def on_cluster() -> bool:
    scheduler = dask.config.get("scheduler", None)
    client = getattr(scheduler, "__self__", scheduler)
    return scheduler in ("dask.distributed", "distributed") or type(client).__module__.startswith("distributed")
