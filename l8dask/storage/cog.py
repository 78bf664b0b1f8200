"""Cloud-optimised GeoTIFFs of 16-bit pixels: workers compress blocks of tiles, and one task lays them out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from l8dask.base.paths import open_binary
from l8dask.errors import reading
from l8dask.storage.parts import Key, in_order, index_of, put_part, read_part
from l8dask.storage.staging import Staging
from l8dask.storage.tiff import TILE, Georeference, header, tiles_of
from l8dask.storage.tiles import encode_tiles, halved

Words = NDArray[np.uint16]
LEVELS = 7
# A block holds whole tiles of the image and of its first three overviews.
BLOCK = 2048
_BLOCK_LEVELS = 4


@dataclass(frozen=True)
class Cog:
    shape: tuple[int, int]
    signed: bool
    # An image has 0 for no data, and overviews of means. Anything else has overviews of its own values.
    is_image: bool
    place: Georeference

    def level_shape(self, level: int) -> tuple[int, int]:
        return -(-self.shape[0] >> level), -(-self.shape[1] >> level)


def put_block(staging: Staging, part: str, cog: Cog, block: np.ndarray, row: int, column: int) -> None:
    """Stage the tiles of one block, with the block at the next overview's size for `content` to finish."""
    pixels = np.require(block.view(np.uint16), requirements=["C", "W"])
    chunks: dict[Key, Any] = {}
    for level in range(_BLOCK_LEVELS):
        tiles = BLOCK // TILE >> level
        chunks |= _tiles(pixels, level, row * tiles, column * tiles)
        pixels = halved(pixels, cog.is_image)
    chunks[-1, row, column] = pixels.tobytes()
    put_part(staging, part, chunks)


def content(cog: Cog, staging: Staging, parts: Sequence[str]) -> list[Any]:
    """The file's bytes. Directories come first, then the data from the smallest overview up."""
    staged = [read_part(staging, part) for part in parts]
    pixels, size = np.empty(cog.level_shape(_BLOCK_LEVELS), np.uint16), BLOCK >> _BLOCK_LEVELS
    for index, data in staged:
        _, row, column, length = index[-1].tolist()
        window = pixels[row * size : (row + 1) * size, column * size : (column + 1) * size]
        window[...] = np.frombuffer(data[-length:], np.uint16).reshape(window.shape)
    smallest: dict[Key, Any] = {}
    for level in range(_BLOCK_LEVELS, LEVELS):
        smallest |= _tiles(pixels, level, 0, 0)
        pixels = halved(pixels, cog.is_image)
    staged.append((index_of(smallest), memoryview(b"".join(smallest.values()))))
    levels, rows, columns, lengths = np.concatenate([index for index, _ in staged]).T
    order = np.lexsort((columns, rows, -levels))[: np.count_nonzero(levels >= 0)]
    sizes = [lengths[order][levels[order] == level].tolist() for level in range(LEVELS)]
    shapes = [cog.level_shape(level) for level in range(LEVELS)]
    return [header(shapes, sizes, cog.signed, cog.is_image, cog.place), *in_order(staged, order)]


def read_level(path: Path, level: int) -> Words:
    """Of a file that `content` made. GDAL would take longer to load than this takes."""
    with reading(path), open_binary(path) as file:
        shape, offsets, sizes = tiles_of(file, level)
        file.seek(offsets[0])
        tiles = [isal_zlib.decompress(file.read(size)) for size in sizes]
    steps = np.frombuffer(b"".join(tiles), "<u2").reshape(-(-shape[0] // TILE), -1, TILE, TILE)
    pixels = steps.cumsum(axis=3, dtype=np.uint16).swapaxes(1, 2)
    return pixels.reshape(len(pixels) * TILE, -1)[: shape[0], : shape[1]]


def _tiles(pixels: Words, level: int, first_row: int, first_column: int) -> dict[Key, Any]:
    return {(level, first_row + row, first_column + column): tile for row, column, tile in encode_tiles(pixels)}
