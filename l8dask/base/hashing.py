"""MD5 of files. This module imports no array library, so that hashing can start while those load."""

from __future__ import annotations

import hashlib
import os
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from l8dask.errors import reading

_HASH_BLOCK = 1 << 20
# Gathering copies with the GIL held, which only short blocks repay.
_WORTH_GATHERING = 1 << 16
# Each block must wait its turn for the GIL, which a thread that imports holds for long.
_EARLY_BLOCK = 32 << 20
_EARLY_BYTES = 1 << 30


class _HeadStart:
    """The hashing of a few files, begun before any task could ask for it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.begun: dict[str, tuple[tuple[int, ...], Any, int]] = {}
        self.wanted = False

    def run(self, paths: Iterable[Path]) -> None:
        block, left = memoryview(bytearray(_EARLY_BLOCK)), _EARLY_BYTES
        for path in paths:
            with suppress(OSError), path.open("rb") as file:
                mark, digest = _mark(file), hashlib.md5(usedforsecurity=False)
                while left > 0 and not self.wanted and (size := file.readinto(block)):
                    with self.lock:
                        digest.update(block[:size])
                        self.begun[str(path)] = mark, digest, file.tell()
                    left -= size

    def resume(self, path: Path, file: Any) -> Any:
        """The digest so far, with `file` moved to where it goes on."""
        self.wanted = True
        with self.lock:
            mark, digest, offset = self.begun.pop(str(path), (None, None, 0))
            if digest is None or mark != _mark(file):
                return hashlib.md5(usedforsecurity=False)
            file.seek(offset)
            return digest.copy()


_head_start = _HeadStart()


def _mark(file: Any) -> tuple[int, ...]:
    status = os.fstat(file.fileno())
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def hash_ahead(paths: Iterable[Path]) -> None:
    """Start on local files in the background. `md5_of` goes on from wherever that has got to."""
    threading.Thread(target=_head_start.run, args=(paths,), daemon=True).start()


def hashed_ahead(path: Path) -> str | None:
    """The MD5 of a file that `hash_ahead` has finished, if it is still as it was."""
    with suppress(KeyError, OSError), _head_start.lock:
        mark, digest, offset = _head_start.begun[str(path)]
        with path.open("rb") as file:
            return digest.hexdigest() if mark == _mark(file) and offset == path.stat().st_size else None
    return None


def md5_of(path: Path) -> str:
    if hasattr(path, "fs"):
        # A listing that a long-lived worker remembers would hide a new object.
        path.fs.invalidate_cache()
    with reading(path), path.open("rb") as file:
        digest = _head_start.resume(path, file)
        while block := file.read(_HASH_BLOCK):
            digest.update(block)
    return digest.hexdigest()


def write_with_md5(file: BinaryIO, blocks: Iterable[Any]) -> str:
    """Each piece is hashed while it is written, since nothing can go on until the longest file has its checksum."""
    digest = hashlib.md5(usedforsecurity=False)
    with ThreadPoolExecutor(1) as beside:
        for piece in _even_pieces(blocks):
            hashing = beside.submit(digest.update, piece)
            file.write(piece)
            hashing.result()
    return digest.hexdigest()


def _even_pieces(blocks: Iterable[Any]) -> Iterator[Any]:
    """Small enough to stay in the processor's cache from hash to write, and large enough to trade the GIL seldom."""
    gathered = bytearray()
    for block in (memoryview(each) for each in blocks):
        long = len(block) >= _WORTH_GATHERING
        gathered += b"" if long else block
        if long or len(gathered) >= _HASH_BLOCK:
            yield gathered
            gathered = bytearray()
        if long:
            yield from (block[start : start + _HASH_BLOCK] for start in range(0, len(block), _HASH_BLOCK))
    yield gathered
