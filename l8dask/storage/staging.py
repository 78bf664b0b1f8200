"""Work that survives a killed job.

Pieces gather in a hidden folder beside the output, named for a fingerprint of the inputs and options. Each
piece appears in one step, so a task may run twice and a later run may use it.
"""

from __future__ import annotations

import os
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from l8dask.base.paths import files_under, is_local, read_if_there, size_if_there
from l8dask.errors import L8Error, StorageError, reading, writing
from l8dask.storage.objects import for_each, put_object, remove, writable

_SUFFIX, _CHECKSUM = ".part", ".md5"
_DISPLACED = "displaced-"
# The fewest blocks that Linux and macOS take in one write.
_MOST_BLOCKS = 1024
# For a longer write Linux takes huge pages, which a virtual machine must first get back from its host.
_MOST_BYTES = 1 << 20
# S3 takes 10,000 parts, so this allows a file of 312 GiB.
_UPLOAD_PART = 32 << 20
_REMOVALS = 8
_abandoned: set[str] = set()
_abandoning = threading.Lock()


class LostPieceError(L8Error):
    """A staged piece is gone or cut, so the rest cannot be trusted."""

    def __init__(self, subject: object, cause: str = "is lost or incomplete; run the command again") -> None:
        super().__init__(subject, cause)


def checksum_piece(name: str) -> str:
    """The piece whose presence says that a file is finished."""
    return name + _CHECKSUM


@dataclass(frozen=True)
class Staging:
    parent: Path
    fingerprint: str
    # Gives the finished output of this very work, if there is one. Whoever published it took the pieces away.
    published: Callable[[], Path | None] = field(default=type(None), compare=False, repr=False)

    @property
    def folder(self) -> Path:
        return self.parent / f".l8dask-{self.fingerprint}.partial"

    def path(self, name: str) -> Path:
        return self.folder / (name + _SUFFIX)

    def sizes(self) -> dict[str, int]:
        """Of the pieces that are there."""
        found = files_under(self.folder).items()
        return {name.removesuffix(_SUFFIX): size for name, (size, _) in found if name.endswith(_SUFFIX)}

    def names(self) -> set[str]:
        there = self.sizes()
        return {name for name in there if name.removesuffix(_CHECKSUM) in there}

    def has(self, name: str) -> bool:
        return size_if_there(self.path(name)) is not None

    def size(self, name: str) -> int:
        if (size := size_if_there(self.path(name))) is None:
            raise LostPieceError(self.path(name))
        return size

    def read(self, name: str) -> bytes:
        if (content := read_if_there(self.path(name))) is None:
            raise LostPieceError(self.path(name))
        return content

    def put(self, name: str, blocks: Iterable[Any]) -> None:
        if is_local(self.parent):
            with self.draft(name) as file:
                return write_all(file, blocks)
        with writing(self.parent):
            put_object(self.path(name), b"".join(blocks))

    @contextmanager
    def draft(self, name: str) -> Iterator[BinaryIO]:
        """A file to write from start to end, which becomes the piece if the block ends well."""
        with writing(self.parent), (self._on_disk if is_local(self.parent) else _streamed)(self.path(name)) as file:
            yield file

    def finish(self, name: str, build: Callable[[BinaryIO], str], parts: Iterable[str]) -> str:
        """Stage a file that `build` makes from parts, unless that is done, and give its checksum."""
        checksum = self.checksum(name)
        if checksum is None:
            try:
                with self.draft(name) as file:
                    checksum, size = build(file), file.tell()
                self.vouch(name, checksum, size)
            except L8Error as error:
                # Another run may have finished it meanwhile and removed the parts, or finished the whole output.
                checksum = self.checksum(name)
                if checksum is None and not (is_loss(error) and self.published()):
                    raise
        self._remove(parts)
        return checksum or ""

    def vouch(self, name: str, checksum: str, size: int) -> None:
        self.put(checksum_piece(name), [f"{checksum} {size}".encode()])

    def scratch(self) -> Path:
        """A new local folder among the pieces, from which files can be renamed into place."""
        folder = self.folder / uuid.uuid4().hex
        folder.mkdir(parents=True)
        return folder

    def displace(self, old: Path) -> Path:
        """Move a local output out of the way. It is removed with the pieces, once the new one stands."""
        return old.rename(self.folder / f"{_DISPLACED}{uuid.uuid4().hex}")

    def reopen(self) -> None:
        _abandoned.discard(str(self.folder))

    def abandon(self) -> None:
        """Discard it, and let no task that is still running in this process make it again."""
        with reading(self.folder):
            if is_local(self.parent) and any(self.folder.glob(f"{_DISPLACED}*")):
                return
        with _abandoning:
            _abandoned.add(str(self.folder))
        self.discard()

    def discard(self) -> None:
        if is_local(self.parent):
            # In one step, and tasks that are still running can add no piece to a folder that has been renamed.
            doomed = self.folder.with_suffix(".old")
            with suppress(OSError):
                remove(doomed)
                self.folder.rename(doomed)
            # A call that a task had begun before that may still add or rename one.
            for _ in range(_REMOVALS):
                with suppress(OSError):
                    remove(doomed)
            return
        # What vouches for a piece goes before it, so that a run can go on from wherever this stops.
        there = self.sizes()
        files = {name for name in there if checksum_piece(name) in there}
        checksums = set(map(checksum_piece, files))
        for names in (there.keys() - files - checksums, checksums, files):
            self._remove(names)

    def checksum(self, name: str) -> str | None:
        """Of a file that is finished."""
        checksum, _, size = (read_if_there(self.path(checksum_piece(name))) or b"").decode("latin-1").partition(" ")
        return checksum if size and size == str(size_if_there(self.path(name))) else None

    def _remove(self, names: Iterable[str]) -> None:
        with writing(self.parent):
            for_each(remove, map(self.path, names), self.parent)

    @contextmanager
    def _on_disk(self, piece: Path) -> Iterator[BinaryIO]:
        draft = self.folder / f"{uuid.uuid4().hex}.draft"
        with _abandoning:
            if str(self.folder) not in _abandoned:
                self.folder.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                yield file
            draft.replace(piece)
        except BaseException:
            with suppress(OSError):
                draft.unlink()
            raise


def is_loss(error: L8Error) -> bool:
    """Whether this is how a task fails when the pieces are taken away under it."""
    return isinstance(error, LostPieceError) or (isinstance(error, StorageError) and error.is_missing_file)


@contextmanager
def _streamed(piece: Path) -> Iterator[BinaryIO]:
    """A multipart upload, which needs no room on the worker's disk, and shows nothing until it is committed."""
    fs, name = writable(piece)
    file = fs.open(name, "wb", block_size=_UPLOAD_PART, autocommit=False)
    try:
        yield file
        file.close()
        file.commit()
    except BaseException:
        with suppress(Exception):
            file.discard()
        # Closing it, as the garbage collector does, would upload the rest.
        with suppress(AttributeError):
            file.closed = True
        raise


def write_all(file: BinaryIO, content: Iterable[Any]) -> None:
    """In few system calls, and without a buffer, which would be filled with the GIL held."""
    blocks = [memoryview(block).cast("B") for block in content]
    if not hasattr(os, "writev"):
        return file.writelines(blocks)
    first = 0
    while first < len(blocks):
        batch, room = [], _MOST_BYTES
        for block in blocks[first : first + _MOST_BLOCKS]:
            batch.append(block[:room])
            if not (room := room - len(batch[-1])):
                break
        written = os.writev(file.fileno(), batch)
        while first < len(blocks) and written >= len(blocks[first]):
            written, first = written - len(blocks[first]), first + 1
        if written:
            blocks[first] = blocks[first][written:]
