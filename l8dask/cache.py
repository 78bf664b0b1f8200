"""The folder for what can be made again: packet indexes and unpacked archives."""

from __future__ import annotations

import os
import shutil
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder(kind: str) -> Path:
    return Path(os.environ.get("L8DASK_CACHE") or user_cache_path("l8dask")) / kind


def prune(kind: str, max_bytes: int) -> None:
    """Drop the oldest entries past a total size, but never the newest."""
    with suppress(OSError):
        total = 0
        entries = sorted(cache_folder(kind).iterdir(), key=lambda entry: -entry.stat().st_mtime)
        for entry in entries:
            total += sum(file.stat().st_size for file in (entry.iterdir() if entry.is_dir() else [entry]))
            if total > max_bytes and entry != entries[0]:
                shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
