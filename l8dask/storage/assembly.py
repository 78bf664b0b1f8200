"""Putting staged parts together as files, with their checksums."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

from dask.delayed import Delayed
from dask.task_spec import List, Task, TaskRef
from dask.tokenize import tokenize

from l8dask.base import lazy
from l8dask.base.hashing import write_with_md5
from l8dask.base.paths import is_local, read_range
from l8dask.base.vectors import LANES
from l8dask.errors import L8Error
from l8dask.storage.md5_lanes import md5s_of
from l8dask.storage.staging import Staging, is_loss, write_all

# Fewer files than this are quicker hashed in turn.
_LEAST_TOGETHER = 4
# Stands for the checksum of a file that is whole, and waits for others to be hashed with.
_UNHASHED = "-"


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

    Local files are hashed together once they are written. An object store is slower than MD5 of one file.
    """
    shared = [each for each in after if not each.alone and is_local(staging.parent)]
    shared *= len(shared) >= _LEAST_TOGETHER
    token = tokenize(ready.key, [(each.name, each.parts, keys) for each, keys in after.items()])
    files = {
        each: (lazy.Urgent if each.alone else Task)(
            f"assemble-{each.name}-{token}",
            assemble,
            TaskRef(ready.key),
            each,
            each not in shared,
            List(*map(TaskRef, keys)),
        )
        for each, keys in after.items()
    }
    hashes = [
        lazy.Urgent(
            f"md5-{first}-{token}",
            hash_together,
            TaskRef(ready.key),
            List(*(files[each].ref() for each in shared[first : first + LANES])),
        )
        for first in range(0, len(shared), LANES)
    ]
    found = List(*(task.ref() for task in (*(files[each] for each in after if each not in shared), *hashes)))
    return [*files.values(), *hashes, Task(f"checksums-{token}", _merged, tuple(each.name for each in after), found)]


def assemble(staging: Staging, assembly: Assembly, hashed: bool = True, _after: object = None) -> dict[str, str]:
    """Stage the file unless that is done, and give its MD5 by its name. If not `hashed`, that may be `_UNHASHED`."""

    def write(file: BinaryIO) -> str:
        blocks = assembly.content(staging, assembly.parts)
        if hashed:
            return write_with_md5(file, blocks)
        write_all(file, blocks)
        return _UNHASHED

    found = {assembly.name: staging.finish(assembly.name, write, assembly.parts)}
    # Another run may have left it so.
    return hash_together(staging, [found]) if hashed else found


def hash_together(staging: Staging, staged: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """Complete what `assemble` gave, for at most `LANES` local files."""
    found = {name: checksum for some in staged for name, checksum in some.items()}
    names = [name for name in found if found[name] == _UNHASHED]
    try:
        sizes = [staging.size(name) for name in names]
        contents = [read_range(staging.path(name), 0, size) for name, size in zip(names, sizes, strict=True)]
        for name, size, checksum in zip(names, sizes, md5s_of(contents) if names else (), strict=True):
            staging.vouch(name, checksum, size)
            found[name] = checksum
    except L8Error as error:
        if not (is_loss(error) and staging.published()):
            raise
    return found


def _merged(names: Sequence[str], found: Sequence[Mapping[str, str]]) -> dict[str, str]:
    every = {name: checksum for some in found for name, checksum in some.items()}
    return {name: every[name] for name in names}
