"""Joining all the work on one block of a map into one task.

Left to itself, a scheduler makes a band's blocks long before it uses them, and a cluster sends them from worker to
worker. Within one task each is used at once, and only small results leave.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from operator import getitem
from typing import Any

from dask._task_spec import convert_legacy_graph
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.tokenize import tokenize

from l8dask.base import lazy

Block = tuple[int, int]
Graph = Mapping[Any, Any]
# With fewer, cores would stand idle.
_FEWEST_BLOCKS = 8
# What several blocks need.
_SHARED = "shared"


def by_block(work: Delayed, block_of: Callable[[Any], Block | None]) -> Delayed:
    """The same work. `block_of` knows the keys of the tasks that end a block's work, and those must give None.

    A block's task has them, all that they alone need, and whatever else needs no other block. Where blocks share
    parts of an image, as of mission data, the work is left as it is: each task would hold those of every band.
    """
    given = lazy.plain_tasks(work) or {}
    graph = convert_legacy_graph(given)
    ends = {key: block for key in graph if (block := block_of(key)) is not None}
    if len(set(ends.values())) < _FEWEST_BLOCKS:
        return work
    owners = _owners(graph, ends)
    members = defaultdict[Block, dict[Any, Any]](dict)
    for key, block in owners.items():
        members[block][key] = graph[key]
    outside = {
        block: {need for task in own.values() for need in task.dependencies} - own.keys()
        for block, own in members.items()
    }
    if any(isinstance(need, tuple) and len(need) > 2 for needs in outside.values() for need in needs):
        return work
    rest = {key: graph.get(key, given[key]) for key in given if key not in owners}
    wanted = {need for key in rest if key in graph for need in graph[key].dependencies}
    token, renamed = tokenize(work.key, sorted(map(str, ends))), dict[Any, Any]()
    rims = [{min(axis), max(axis)} for axis in zip(*members, strict=True)]
    for block, own in members.items():
        needs = sorted(outside[block], key=str)
        results = [key for key in own if key in wanted and key not in ends]
        # A scene leaves the corners of its map half empty, so those tasks are the short ones.
        kind = Task if block[0] in rims[0] and block[1] in rims[1] else lazy.Urgent
        task = kind((f"block-{token}", *block), _Steps(own, needs, results), List(*map(TaskRef, needs)))
        done = Task((f"done-{token}", *block), bool, task.ref())
        rest |= {task.key: task, done.key: done}
        rest |= {key: Task(key, getitem, task.ref(), place) for place, key in enumerate(results)}
        renamed |= {key: done.key for key in own if key in ends}
    for key in [key for key in rest if key in graph and key not in owners]:
        if not graph[key].dependencies.isdisjoint(renamed):
            rest[key] = graph[key].substitute(renamed)
    return Delayed(work.key, HighLevelGraph.from_collections(work.key, rest))


def _in_order(graph: Graph) -> list[Any]:
    """Each task as soon as it can run, so that its needs are soon done with."""
    users, waits = defaultdict(list), Counter[Any]()
    for key, task in graph.items():
        for need in task.dependencies & graph.keys():
            users[need].append(key)
            waits[key] += 1
    order, ready = [], [key for key in graph if not waits[key]]
    while ready:
        order.append(ready.pop())
        waits.subtract(users[order[-1]])
        ready += [key for key in users[order[-1]] if not waits[key]]
    return order


def _owners(graph: Graph, ends: Mapping[Any, Block]) -> dict[Any, Any]:
    order, owners = _in_order(graph), dict[Any, Hashable](ends)
    for key in reversed(order):
        for need in graph[key].dependencies if key in owners else ():
            owners[need] = owners[key] if owners.get(need, owners[key]) == owners[key] else _SHARED
    for key in order:
        if isinstance(graph[key], DataNode):
            owners[key] = _SHARED
        blocks = {owners.get(need) for need in graph[key].dependencies} - {_SHARED}
        if key not in owners and len(blocks) == 1 and None not in blocks:
            owners[key] = blocks.pop()
    return {key: owners[key] for key in graph if owners.get(key, _SHARED) != _SHARED}


@dataclass(frozen=True, eq=False)
class _Steps:
    tasks: Graph
    needs: Sequence[Any]
    results: Sequence[Any]

    def __call__(self, given: Sequence[Any]) -> list[Any]:
        values = dict(zip(self.needs, given, strict=True))
        uses = Counter([*self.results, *(need for task in self.tasks.values() for need in task.dependencies)])
        for key in _in_order(self.tasks):
            needs = self.tasks[key].dependencies
            values[key] = self.tasks[key]({need: values[need] for need in needs})
            uses.subtract(needs)
            for done in (need for need in needs if not uses[need]):
                del values[done]
        return [values[key] for key in self.results]
