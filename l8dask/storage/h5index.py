"""The chunk index of an HDF5 array, written for chunks that are compressed already.

The library lays the file out, and this adds the version 1 B-trees (HDF5 file format specification, III.A.1).
Its own `write_direct_chunk` holds the GIL for every byte, which would leave all cores but one idle, and it
goes back over the file, which would make the checksum a second pass.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import h5py
import numpy as np
from numpy.typing import NDArray

_UNDEFINED = 0xFFFF_FFFF_FFFF_FFFF
_CHILDREN = 64
_END_OF_FILE_FIELD = 40  # in a superblock of version 0
# A key, and the address of the chunk or node that follows it. The fourth corner is the byte in an element.
_ENTRY = np.dtype([("size", "<u4"), ("skipped_filters", "<u4"), ("corner", "<u8", 4), ("child", "<u8")])
_NODE_HEAD = struct.Struct("<4sBBHQQ")
_NODE_SIZE = _NODE_HEAD.size + (_CHILDREN + 1) * _ENTRY.itemsize - 8


@dataclass(frozen=True)
class EmptyArray:
    """A three-dimensional chunked array that has no chunk yet."""

    header_address: int
    # The chunk's shape, then the bytes of an element.
    chunk: tuple[int, ...]

    @classmethod
    def of(cls, array: h5py.Dataset) -> EmptyArray:
        return cls(h5py.h5o.get_info(array.id).addr, (*array.chunks, array.dtype.itemsize))


def with_chunks(skeleton: bytes, arrays: Sequence[EmptyArray], chunks: NDArray[np.int64]) -> bytes:
    """The start of a file whose chunks follow end to end, given their array, plane, line and size."""
    if skeleton[8] != 0:
        raise RuntimeError("the HDF5 library did not lay the file out in its earliest format")
    owners = [np.flatnonzero(chunks[:, 0] == number) for number in range(len(arrays))]
    data_start = len(skeleton) + _NODE_SIZE * sum(_node_count(len(rows)) for rows in owners)
    entries = np.zeros(len(chunks), _ENTRY)
    entries["size"], entries["corner"][:, :2] = chunks[:, 3], chunks[:, 1:3]
    entries["child"] = data_start + np.cumsum(chunks[:, 3]) - chunks[:, 3]
    head = bytearray(skeleton)
    struct.pack_into("<Q", head, _END_OF_FILE_FIELD, data_start + int(chunks[:, 3].sum()))
    for array, rows in zip(arrays, owners, strict=True):
        if len(rows):
            head += _tree(entries[rows[np.lexsort((chunks[rows, 2], chunks[rows, 1]))]], array.chunk, len(head))
            # A layout message: version 3, chunked, 4 dimensions, the tree's address, the chunk's shape.
            layout = skeleton.index(struct.pack("<BBBQ4I", 3, 2, 4, _UNDEFINED, *array.chunk), array.header_address)
            struct.pack_into("<Q", head, layout + 3, len(head) - _NODE_SIZE)
    return bytes(head)


def _node_count(entries: int) -> int:
    nodes = -(-entries // _CHILDREN)
    return nodes + _node_count(nodes) if nodes > 1 else nodes


def _tree(entries: np.ndarray, chunk: tuple[int, ...], address: int) -> bytes:
    """Nodes from the leaves up, so that the root is the last."""
    beyond = np.zeros(1, _ENTRY)
    beyond["corner"] = entries["corner"][-1] + np.array(chunk, np.uint64)
    out, level = bytearray(), 0
    while True:
        starts, keys = range(0, len(entries), _CHILDREN), np.concatenate([entries, beyond])
        addresses = [address + len(out) + _NODE_SIZE * k for k in range(len(starts))]
        siblings = [_UNDEFINED, *addresses, _UNDEFINED]
        for k, start in enumerate(starts):
            own = keys[start : start + _CHILDREN + 1]
            node = _NODE_HEAD.pack(b"TREE", 1, level, len(own) - 1, siblings[k], siblings[k + 2]) + own.tobytes()[:-8]
            out += node.ljust(_NODE_SIZE, b"\0")
        if len(starts) == 1:
            return bytes(out)
        entries, level = entries[::_CHILDREN].copy(), level + 1
        entries["child"] = addresses
