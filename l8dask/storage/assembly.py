"""Putting staged parts together as files, with their checksums."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

from dask.delayed import Delayed
from dask.task_spec import List, Task, TaskRef
from dask.tokenize import tokenize

from l8dask.base import lazy
from l8dask.base.hashing import write_with_md5
from l8dask.base.paths import is_local
from l8dask.base.vectors import LANES
from l8dask.errors import L8Error
from l8dask.storage.md5_lanes import md5s_of
from l8dask.storage.staging import Staging, is_loss, write_all

# Fewer files than this are quicker hashed in turn.
_LEAST_TOGETHER = 4


@dataclass(frozen=True)
class Assembly:
    name: str
    parts: tuple[str, ...]
    # The file's bytes, in blocks, from the staged parts.
    content: Callable[[Staging, Sequence[str]], Iterable[Any]]
    # For one that the others should not wait for: it is several times as long, or its parts come last.
    alone: bool = False


def assembling(staging: Staging, ready: Delayed, after: Mapping[Assembly, Sequence[Any]]) -> list[Task]:
    """`after` has the keys of the tasks that stage each file's parts. The last task gives the checksums by name.

    An object store is slower than MD5, so there each file has a task and a connection of its own.
    """
    shared = [each for each in after if not each.alone and is_local(staging.parent)]
    groups = [[each] for each in after if each not in shared]
    groups += [shared[first : first + LANES] for first in range(0, len(shared), LANES)]
    token = tokenize(ready.key, [(each.name, each.parts, keys) for each, keys in after.items()])
    tasks: list[Task] = [
        lazy.Urgent(
            f"assemble-{group[0].name}-{token}",
            assemble,
            TaskRef(ready.key),
            tuple(group),
            List(*map(TaskRef, dict.fromkeys(key for each in group for key in after[each]))),
        )
        for group in groups
    ]
    return [
        *tasks,
        Task(f"checksums-{token}", _merged, tuple(each.name for each in after), List(*(t.ref() for t in tasks))),
    ]


def assemble(staging: Staging, files: Sequence[Assembly], _after: object = None) -> dict[str, str]:
    """Stage those that are not staged yet, and give each one's MD5."""
    waiting, hashed = [each for each in files if staging.checksum(each.name) is None], {}
    try:
        if len(waiting) >= _LEAST_TOGETHER:
            hashed = _hashed_together(staging, waiting)
    except L8Error as error:
        # Taken one by one, each shows whether another run has finished it.
        if not is_loss(error):
            raise

    def write(assembly: Assembly, file: BinaryIO) -> str:
        if assembly.name not in hashed:
            return write_with_md5(file, assembly.content(staging, assembly.parts))
        blocks, checksum = hashed.pop(assembly.name)
        write_all(file, blocks)
        return checksum

    # In turn, so that each takes the room that the parts of the one before have left.
    return {each.name: staging.finish(each.name, partial(write, each), each.parts) for each in files}


def _hashed_together(staging: Staging, assemblies: Sequence[Assembly]) -> dict[str, tuple[list[Any], str]]:
    contents = {each.name: list(each.content(staging, each.parts)) for each in assemblies}
    return dict(zip(contents, zip(contents.values(), md5s_of(list(contents.values())), strict=True), strict=True))


def _merged(names: Sequence[str], found: Sequence[Mapping[str, str]]) -> dict[str, str]:
    every = {name: checksum for some in found for name, checksum in some.items()}
    return {name: every[name] for name in names}
