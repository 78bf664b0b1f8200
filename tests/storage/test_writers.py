import os
import subprocess
import zlib
from functools import partial

import h5py
import numpy as np
import pytest
import rasterio
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from isal import isal_zlib
from rio_cogeo.cogeo import cog_validate

from l8dask.base.hashing import md5_of
from l8dask.base.paths import as_path
from l8dask.errors import L8Error
from l8dask.storage import cog, hdf5
from l8dask.storage.assembly import Assembly, assemble
from l8dask.storage.deflate import deflate_chunks, deflate_with_matches
from l8dask.storage.drafts import new_folder
from l8dask.storage.h5lines import open_lines
from l8dask.storage.parts import put_part
from l8dask.storage.staging import Staging
from l8dask.storage.tiff import Georeference

reusing_a_folder = settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])


def read_lines(path, *which):
    with open_lines(path, "a") as lines:
        return lines.read(*which)


def assembled(staging, name, content, parts):
    return assemble(staging, Assembly(name, tuple(parts), content))[name]


@given(
    st.integers(1, 70_000),
    st.sampled_from([0, 0.3, 3, 60, 9000]),
    st.sampled_from(["normal", "laplace", "standard_cauchy"]),
    st.integers(0, 99),
)
def test_zlib_inflates_what_we_deflate(count, spread, kind, seed):
    words = (
        (getattr(np.random.default_rng(seed), kind)(size=count) * spread)
        .clip(-3e4, 3e4)
        .astype(np.int16)
        .view(np.uint16)
    )
    planes = np.ascontiguousarray(words.view(np.uint8).reshape(-1, 2).T)
    assert zlib.decompress(deflate_with_matches(words)) == words.tobytes()
    empty, stream, again = deflate_chunks(np.stack([planes * 0, planes, planes]))
    assert not empty and stream == again
    assert zlib.decompress(stream) == planes.tobytes() if planes.any() else not stream


run_lengths = st.one_of(st.integers(1, 5), st.integers(1, 300), st.integers(256, 263), st.integers(515, 3000))


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 16), run_lengths), min_size=1, max_size=40), st.integers(1, 40))
def test_zlib_and_isal_inflate_our_runs(runs, times):
    high = np.tile(np.repeat(*zip(*runs, strict=True)), times).astype(np.uint8)
    planes = np.stack([np.random.default_rng(times).integers(0, 1 << times % 9, len(high), np.uint8), high])
    planes[0, 0] = 1
    (stream,) = deflate_chunks(planes[None])
    assert zlib.decompress(stream) == isal_zlib.decompress(stream) == planes.tobytes()


def test_runs_of_every_length_are_coded_as_runs():
    lengths = np.arange(1, 800)
    high = np.repeat(lengths % 16, lengths).astype(np.uint8)
    planes = np.stack([np.random.default_rng(0).integers(0, 256, len(high), np.uint8), high])
    (stream,) = deflate_chunks(planes[None])
    assert len(high) < len(stream) < 1.02 * len(high)
    assert zlib.decompress(stream) == planes.tobytes()


@pytest.mark.parametrize("lines", [1, 128, 700, 45_000])
def test_hdf5_reads_and_extends_the_arrays_that_we_index(tmp_path, lines):
    # The longest has over 64 × 64 chunks, and so three levels of index.
    data = np.random.default_rng(0).integers(1, 4096, (lines, 14, 3)).astype(np.uint16)
    data[128:384] = 0
    staging, starts = Staging(tmp_path, "x"), range(0, lines, 1024)
    for start in starts:
        block = data[start : start + 1024]
        put_part(staging, f"p{start}", hdf5.encode_lines(block, 0, start) | hdf5.encode_lines(block // 2, 1, start))

    def lay_out(file):
        return [hdf5.create_array(file, name, (14, lines, 3)) for name in "ab"]

    checksum = assembled(staging, "file", partial(hdf5.content, lay_out), [f"p{start}" for start in starts])
    path = staging.path("file")
    assert md5_of(path) == checksum
    subprocess.run(["h5dump", "-d", "b", "-b", "-o", tmp_path / "dump", path], check=True, capture_output=True)
    assert (tmp_path / "dump").read_bytes() == (data // 2).transpose(1, 0, 2).tobytes()
    np.testing.assert_array_equal(read_lines(path, range(3, 9), lines // 3, lines), data[lines // 3 :, 3:9])
    with h5py.File(path, "r+") as file:
        file["a"].resize(lines + 300, axis=1)
        file["a"][:, lines:] = 7
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["a"][:, :lines], data.transpose(1, 0, 2))
        assert (file["a"][:, lines:] == 7).all()
    np.testing.assert_array_equal(read_lines(path, range(14), lines - 1, lines + 1), [data[-1], np.full((14, 3), 7)])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"chunks": (2, 5, 3), "compression": "gzip"},
        {"chunks": (1, 7, 4), "shuffle": True, "compression": "gzip"},
        {"dtype": ">u2", "chunks": (1, 7, 4), "shuffle": True, "compression": "gzip"},
    ],
)
@pytest.mark.parametrize("layout", [{}, {"userblock_size": 512}, {"libver": "latest"}])
def test_arrays_laid_out_another_way_read_the_same(tmp_path, options, layout):
    data = np.arange(3 * 20 * 4, dtype=np.uint16).reshape(3, 20, 4)
    with h5py.File(tmp_path / "other.h5", "w", **layout) as file:
        file.create_dataset("a", data=data, **options)
    remote = as_path(f"memory://{tmp_path.name}/other.h5")
    remote.write_bytes((tmp_path / "other.h5").read_bytes())
    for path in (tmp_path / "other.h5", remote):
        np.testing.assert_array_equal(read_lines(path, range(1, 3), 4, 17), data[1:, 4:17].transpose(1, 0, 2))


def test_an_array_without_a_chunk_reads_as_zeros_beside_another_reader(tmp_path):
    (tmp_path / "a.h5").write_bytes(hdf5.in_memory(lambda file: hdf5.create_array(file, "a", (2, 200, 5))))
    with h5py.File(tmp_path / "a.h5"):
        np.testing.assert_array_equal(read_lines(tmp_path / "a.h5", range(2), 0, 200), np.zeros((200, 2, 5)))


def write_cog(folder, pixels, is_image):
    staging = Staging(folder, str(hash(pixels.tobytes())) + str(pixels.shape) + str(is_image))
    layout = cog.Cog(
        pixels.shape,
        pixels.dtype == np.int16,
        is_image,
        Georeference(32655, "WGS 84 / UTM zone 55N", 361200, -3713100, 30),
    )
    blocks = list(np.ndindex(*(-(-size // cog.BLOCK) for size in pixels.shape)))
    for row, column in blocks:
        cog.put_block(
            staging,
            f"{row}-{column}",
            layout,
            pixels[row * cog.BLOCK :, column * cog.BLOCK :][: cog.BLOCK, : cog.BLOCK],
            row,
            column,
        )
    assembled(staging, "cog", partial(cog.content, layout), [f"{row}-{column}" for row, column in blocks])
    return staging.path("cog")


@reusing_a_folder
@given(st.sampled_from([1, 37, 256, 600, 2049]), st.sampled_from([1, 255, 513, 2301]), st.booleans())
def test_gdal_reads_our_cogs_and_each_overview_is_a_reduction(tmp_path, lines, samples, is_image):
    pixels = (
        np.random.default_rng(lines)
        .integers(-30_000, 30_000, (lines, samples))
        .astype(np.uint16 if is_image else np.int16)
    )
    pixels[: lines // 2, : samples // 2 + 1] = 0
    path = write_cog(tmp_path, pixels, is_image)
    # The validator finds the overviews' factors from their widths.
    assert max(lines, samples) < 513 or samples == 1 or cog_validate(path, strict=True)[0]
    for level in range(7):
        with rasterio.open(path, overview_level=level - 1 if level else None) as raster:
            assert raster.nodata == (0 if is_image else None)
            np.testing.assert_array_equal(raster.read(1), pixels)
        fours = np.pad(pixels, [(0, size % 2) for size in pixels.shape]).reshape(-(-len(pixels) // 2), 2, -1, 2)
        mean = fours.sum(axis=(1, 3)) / np.maximum((fours != 0).sum(axis=(1, 3)), 1)
        pixels = np.floor(mean + 0.5).astype(np.uint16) if is_image else pixels[::2, ::2]
        if pixels.size == 1:
            break


def test_our_cog_is_laid_out_as_a_real_one(reference_data, tmp_path):
    with (
        rasterio.open(next((reference_data / "cog").iterdir())) as real,
        rasterio.open(write_cog(tmp_path, real.read(1), False)) as ours,
    ):
        assert ours.profile == real.profile
        assert ours.tags() == real.tags() == {"AREA_OR_POINT": "Point"}
        assert ours.overviews(1) == real.overviews(1)


def test_a_part_cut_short_is_noticed(tmp_path):
    staging = Staging(tmp_path, "x")
    put_part(staging, "p", {(0, 0, 0): b"abcdef"})
    staging.path("p").write_bytes(staging.read("p")[:-1])
    with pytest.raises(L8Error, match="incomplete"):
        assembled(staging, "file", partial(hdf5.content, lambda file: [hdf5.create_array(file, "a", (1, 1, 1))]), ["p"])


@pytest.mark.parametrize("most", [7, 1 << 30])
def test_a_piece_is_whole_however_little_each_write_takes(tmp_path, monkeypatch, most):
    random, writev = np.random.default_rng(0), os.writev
    blocks = [random.bytes(size) for size in random.integers(0, 6, 3000)]

    def short(file, offered):
        return writev(file, offered) if sum(map(len, offered)) <= most else os.write(file, b"".join(offered)[:most])

    monkeypatch.setattr(os, "writev", short)
    staging = Staging(tmp_path, "short")
    staging.put("piece", blocks)
    assert staging.read("piece") == b"".join(blocks)


def test_a_folder_is_whole_or_absent(tmp_path):
    with pytest.raises(L8Error, match="No space left"), new_folder(tmp_path / "out") as draft:
        (draft / "half").write_text("done")
        raise OSError(28, "full")
    assert not list(tmp_path.iterdir())


def test_every_thread_compresses_to_the_same_bytes():
    from concurrent.futures import ThreadPoolExecutor
    from contextlib import ExitStack

    tiles = np.random.default_rng(0).integers(0, 40, (60, 1024, 8), np.uint16).repeat(3, axis=2)
    with ExitStack() as stack:
        pools = [stack.enter_context(ThreadPoolExecutor(1)) for _ in range(40)]
        assert len({b"".join(pool.map(deflate_with_matches, tiles)) for pool in pools}) == 1
