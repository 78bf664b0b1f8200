"""Our own codecs and MD5, held to zlib and hashlib."""

import hashlib
import zlib

import numba
import numpy as np
import psutil
from hypothesis import given, settings
from hypothesis import strategies as st

from l8dask.base.paths import read_range
from l8dask.storage.adler import adler32
from l8dask.storage.assembly import Assembly, assemble, hash_together
from l8dask.storage.deflate import deflate_chunks
from l8dask.storage.inflate import SLACK, inflate_runs
from l8dask.storage.md5_lanes import md5s_of
from l8dask.storage.staging import Staging
from l8dask.storage.tiles import encode_tiles

run_lengths = st.one_of(st.integers(1, 5), st.integers(1, 300), st.integers(256, 263), st.integers(515, 3000))


def deflate_planes(planes):
    return bytes(deflate_chunks(planes[None])[0])


@numba.njit
def inflating(stream, size, out):
    return inflate_runs(stream, size, out)


@numba.njit
def checksum(data):
    return adler32(data)


@given(st.one_of(st.integers(0, 2100), st.integers(130_000, 400_000)), st.sampled_from([0, 250, 255]))
def test_our_adler32_is_zlibs(size, least):
    data = np.random.default_rng(size).integers(least, 256, size, np.uint8)
    assert checksum(data) == zlib.adler32(data)


def inflated(stream, size):
    """None if it is passed over. Nothing may be written beyond the slack."""
    out = np.full(size + SLACK + 64, 77, np.uint8)
    taken = inflating(np.frombuffer(bytearray(stream), np.uint8), size, out[:-64])
    assert (out[-64:] == 77).all()
    return out[:size].tobytes() if taken else None


def noisy_planes(runs, seed):
    high = np.resize(np.repeat(*zip(*runs, strict=True)), 70_000).astype(np.uint8)
    return np.stack([np.random.default_rng(seed).integers(0, 256, len(high), np.uint8), high])


@given(st.lists(st.tuples(st.integers(0, 15), run_lengths), max_size=40), st.integers(0, 9))
def test_we_inflate_our_runs_as_zlib_does(runs, seed):
    planes = noisy_planes([*runs, (3, 200)], seed)
    stream = deflate_planes(planes)
    assert inflated(stream, planes.size) == zlib.decompress(stream) == planes.tobytes()


@given(
    st.lists(st.tuples(st.integers(0, 255), run_lengths), min_size=1, max_size=40), st.sampled_from([0, 1, zlib.Z_RLE])
)
def test_zlibs_own_streams_are_inflated_rightly_or_passed_over(runs, strategy):
    low, high = noisy_planes(runs, 0)
    packer = zlib.compressobj(1, strategy=strategy)
    stream = packer.compress(low) + packer.flush(zlib.Z_SYNC_FLUSH) + packer.compress(high) + packer.flush()
    assert inflated(stream, 2 * len(low)) in (None, low.tobytes() + high.tobytes())


def test_a_damaged_stream_is_never_taken_with_other_content():
    random = np.random.default_rng(0)
    planes = noisy_planes(list(zip(random.integers(0, 16, 900), random.geometric(0.05, 900), strict=True)), 0)
    stream = deflate_planes(planes)
    for trial in range(3000):
        bad = bytearray(stream[: random.integers(len(stream))] if trial % 10 == 0 else stream)
        for at in random.choice([70_010, 70_030, 70_060, len(stream) - 40], 2) + random.integers(0, 40, 2):
            bad[at : at + 1] = random.bytes(at < len(bad))
        assert inflated(bad, planes.size) in (None, planes.tobytes())


@settings(max_examples=150)
@given(
    st.sampled_from([1, 255, 256, 300]),
    st.sampled_from([1, 31, 256, 257, 4400]),
    st.sampled_from([0, 0.3, 3, 60, 30_000]),
    st.floats(0, 1),
)
def test_zlib_inflates_our_tiles(lines, samples, spread, filled):
    pixels = (
        (np.random.default_rng(lines).standard_cauchy((lines, samples)) * spread + 9000)
        .clip(0, 65535)
        .astype(np.uint16)
    )
    pixels[np.add.outer(np.arange(lines), np.arange(samples)) < filled * (lines + samples)] = 0
    padded = np.pad(pixels, [(0, -size % 256) for size in pixels.shape], "edge")
    made = np.zeros_like(padded) + 1
    for row, column, stream in encode_tiles(pixels):
        steps = np.frombuffer(zlib.decompress(stream), np.uint16).reshape(256, 256)
        made[256 * row :, 256 * column :][:256, :256] = steps.cumsum(axis=1, dtype=np.uint16)
    np.testing.assert_array_equal(made, padded)


@given(st.lists(st.one_of(st.integers(0, 200), st.integers(131_000, 131_200)), min_size=1, max_size=16))
def test_md5_in_lanes_is_hashlibs(sizes):
    contents = [np.random.default_rng(size).integers(0, 256, size + 3, np.uint8)[3:] for size in sizes]
    assert md5s_of(contents) == [hashlib.md5(each).hexdigest() for each in contents]


def test_files_put_together_may_be_asked_for_again_at_any_step(tmp_path):
    staging, names = Staging(tmp_path, "x"), "abcde"
    for name in names:
        staging.put(f"{name}-0", [name.encode() * 99])
    files = [Assembly(name, (f"{name}-0",), lambda staged, parts: map(staged.read, parts)) for name in names]
    expected = {name: hashlib.md5(name.encode() * 99).hexdigest() for name in names}
    staged = [assemble(staging, each, hashed=False) for each in files]
    assert staging.read("c") == b"c" * 99 and not staging.has("c-0")
    assert assemble(staging, files[0]) == {"a": expected["a"]}
    assert hash_together(staging, staged) == expected
    assert hash_together(staging, [assemble(staging, each, hashed=False) for each in files]) == expected


def test_mapped_files_keep_no_descriptor_and_outlive_their_names(tmp_path):
    (tmp_path / "a").write_bytes(bytes(range(256)) * 40)
    before = psutil.Process().num_fds()
    maps = [read_range(tmp_path / "a", 5000 + k, 5002 + k) for k in range(50)]
    assert psutil.Process().num_fds() <= before
    (tmp_path / "a").unlink()
    assert [each.tolist() for each in maps] == [[136 + k, 137 + k] for k in range(50)]
    assert not maps[0].flags.writeable
