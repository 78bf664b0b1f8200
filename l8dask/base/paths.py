"""Paths that may be local or fsspec URLs."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, cast
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from l8dask.base.embedded import Embedded
from l8dask.base.mapping import mapped
from l8dask.errors import L8Error, StorageError, reading, warn

PathLike = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None
# In an object store, this stands in a folder for as long as its files are coming or going.
UNFINISHED = ".l8dask-unfinished"
_LISTED_NAME = re.compile(r"^[0-9a-fA-F]{32}\s+\*?(?:\./)?([\w.-]+)\s*$", re.MULTILINE)


def as_path(where: PathLike, storage_options: StorageOptions = None) -> Path:
    """An absolute path, so that it means the same on every worker. A URL gives a `UPath`, which keeps its options."""
    text = str(where)
    if "://" not in text:
        return Path(os.path.abspath(Path(where).expanduser()))  # noqa: PTH100 (resolve would follow links)
    if isinstance(where, str) and (local := re.match(r"(?:file|local)://(?:localhost(?=/))?", text, re.IGNORECASE)):
        literal, unescaped = as_path(text[local.end() :]), as_path(unquote(text[local.end() :]))
        # fsspec, and so many people, do not escape these URLs.
        return literal if literal.exists() and not unescaped.exists() else unescaped
    from upath import UPath

    if hasattr(where, "fs") and not isinstance(where, UPath):
        return cast(Path, where)
    options = {**getattr(where, "storage_options", {}), **(storage_options or {})}
    try:
        if text.lower().startswith(("http://", "https://")):
            from l8dask.base.web import WebPath

            return cast(Path, WebPath.of(text, options))
        if isinstance(where, str) and re.search("::https?://", text):
            from l8dask.base.web import hidden_in_chain

            text, options = hidden_in_chain(text, options)
        path = where if isinstance(where, UPath) and not storage_options else UPath(text, **options)
        if path.protocol in ("file", "local"):
            return Path(path.path)
        # A missing package or a wrong option shows here.
        _ = path.fs
    except (ImportError, ValueError, TypeError, OSError) as error:
        raise L8Error(where, f"this kind of URL cannot be used: {error}") from None
    return cast(Path, path)


def is_local(path: Path) -> bool:
    return "://" not in str(path)


def located(path: Path) -> tuple[Any, str]:
    """A URL's file system and its name there. Listings are forgotten, since other processes write too."""
    remote = cast(Any, path)
    remote.fs.invalidate_cache()
    return remote.fs, remote.path


def existing(where: PathLike, storage_options: StorageOptions = None) -> Path:
    path = as_path(where, storage_options)
    with reading(path):
        try:
            if is_local(path):
                path.stat()
            else:
                fs, name = located(path)
                fs.info(name)
        except (FileNotFoundError, NotADirectoryError):
            raise L8Error(path, "no such file or folder") from None
    return path


def size_if_there(path: Path) -> int | None:
    """None only if there is no such file: a store that fails is an error."""
    with reading(path), suppress(FileNotFoundError, NotADirectoryError):
        if is_local(path):
            return path.stat().st_size
        fs, name = located(path)
        info = fs.info(name)
        return int(info["size"]) if info["type"] == "file" else None
    return None


def read_if_there(path: Path) -> bytes | None:
    with reading(path), suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
        if is_local(path):
            return path.read_bytes()
        fs, name = located(path)
        return fs.cat_file(name)
    return None


def listing(folder: Path) -> list[Path]:
    """The entries of a folder by name, hidden ones left out."""
    with reading(folder):
        if is_local(folder):
            names = [entry.name for entry in folder.iterdir()]
        else:
            fs, name = located(folder)
            found = {entry.rstrip("/") for entry in fs.ls(name, detail=False)} - {name.rstrip("/")}
            names = [entry.rpartition("/")[2] for entry in found]
    if UNFINISHED in names:
        warn(f"{folder} may lack files: it is still being written, or the job that wrote it has to be run again")
    return [folder / name for name in sorted(names) if not name.startswith(".")]


def siblings(file: Path) -> list[Path]:
    """The entries of a file's folder. Where that cannot be listed: the file, and those of its checksum list."""
    entries = []
    try:
        entries = listing(file.parent)
    except StorageError as error:
        if is_local(file) or not isinstance(error.__cause__, FileNotFoundError | PermissionError):
            raise
    if is_local(file) or file.name in (entry.name for entry in entries):
        return entries
    names, stem = {file.name}, file.name
    while len(names) == 1 and (stem := stem.rpartition("_")[0]):
        with reading(file.parent), suppress(FileNotFoundError, PermissionError):
            names |= {f"{stem}_MD5.txt", *listed_names((file.parent / f"{stem}_MD5.txt").read_bytes())}
    return [file.parent / name for name in sorted(names)]


def listed_names(checksum_list: bytes) -> list[str]:
    return _LISTED_NAME.findall(checksum_list.decode("utf-8-sig", "replace"))


def files_under(folder: Path) -> dict[str, tuple[int, str]]:
    """Size and change mark of every file at any depth, by its name from the folder. Empty if there is no folder."""
    with reading(folder):
        if is_local(folder):
            return dict(_walk(str(folder), ""))
        fs, name = located(folder)
        prefix = name.strip("/") + "/"
        found = {key.lstrip("/"): info for key, info in fs.find(name, detail=True).items()}
    return {
        key.removeprefix(prefix): (int(info["size"] or 0), _remote_mark(info))
        for key, info in found.items()
        if key.startswith(prefix) and not key.endswith("/")
    }


def _walk(folder: str, prefix: str) -> Iterator[tuple[str, tuple[int, str]]]:
    """A link to a folder counts as a file, and is not followed."""
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                yield from _walk(entry.path, f"{prefix}{entry.name}/")
                continue
            with suppress(FileNotFoundError):
                status = entry.stat()
                yield prefix + entry.name, (status.st_size, f"{status.st_mtime_ns}-{status.st_ino}")


def is_plain_name(name: str) -> bool:
    """Whether a name from a file's text stays inside the folder that it is joined to."""
    return name not in ("", ".", "..") and name.isprintable() and not set(name) & set("/\\:")


def identity(path: Path, linked: bool = False) -> tuple[str, int, str]:
    """Name, size and change mark: what tells a file from its earlier self without reading it.

    A file that was published by a hard link is `linked`: its ctime moves whenever a run drops a link of its own.
    """
    if isinstance(path, Embedded):
        return path.identity()
    with reading(path):
        if is_local(path):
            status = path.stat()
            return str(path), status.st_size, f"{status.st_mtime_ns}-{status.st_ino if linked else status.st_ctime_ns}"
        fs, name = located(path)
        info = fs.info(name)
    return str(path), int(info["size"]), _remote_mark(info)


def _remote_mark(info: Mapping[str, Any]) -> str:
    return str(next((info[key] for key in ("ETag", "etag", "mtime", "LastModified", "created") if key in info), ""))


def read_range(path: Path, start: int, stop: int) -> NDArray[np.uint8]:
    """Bytes of a file, read-only: a memory map where it is local, one ranged read where not."""
    if isinstance(path, Embedded):
        return path.read_range(start, stop)
    with reading(path):
        if stop <= start:
            return np.frombuffer(b"", np.uint8)
        if not is_local(path):
            remote = cast(Any, path)
            content = remote.fs.cat_file(remote.path, start=start, end=stop)
            return np.frombuffer(_as_asked(path, content, start, stop), np.uint8)
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size < stop:
                raise L8Error(path, "has become shorter since it was opened")
            return mapped(file.fileno(), start, stop)


def open_binary(path: Path, block_size: int = 1 << 20, cache_type: str = "readahead") -> Any:
    """A file to read, with a position of its own. A URL is fetched in blocks, and the length of each is checked."""
    if isinstance(path, Embedded) or is_local(path):
        return path.open("rb")
    from fsspec.spec import AbstractBufferedFile

    fs, name = located(path)
    if "memory" in fs.protocol:
        # This file system would hand one and the same object to every thread.
        file = AbstractBufferedFile(fs, name, block_size=block_size, cache_type=cache_type)
    else:
        file = fs.open(name, "rb", block_size=block_size, cache_type=cache_type)
    if isinstance(file, AbstractBufferedFile):
        fetch, size = file.cache.fetcher, file.size

        def checked(start: int, stop: int) -> bytes:
            stop = min(stop, size)
            with reading(path):
                return _as_asked(path, fetch(start, stop), start, stop) if start < stop else b""

        file.cache.fetcher = checked
    return file


def _as_asked(path: Path, content: bytes, start: int, stop: int) -> bytes:
    if len(content) != stop - start:
        why = "the store ignores ranges" if len(content) > stop - start else "it was cut, or has become shorter"
        raise StorageError(path, f"a range of {stop - start} bytes came back as {len(content)}: {why}")
    return content
