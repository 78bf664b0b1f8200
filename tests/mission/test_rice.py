import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from l8dask.mission import rice
from l8dask.simulate import rice as encoder
from tests import outside

BLOCKS = 443
# A stretch of blocks and the largest residual in it: 0 gives zero blocks, 1 pairs, and 4095 raw blocks.
stretches = st.lists(
    st.tuples(st.integers(1, 140), st.sampled_from([0, 0, 1, 2, 5, 20, 100, 700, 2000, 4095])), min_size=1
)


def residuals(plan, seed):
    random = np.random.default_rng(seed)
    parts = [
        random.integers(0, top + 1, 16 * count) * (random.random(16 * count) < (0.2 if top == 1 else 1))
        for count, top in plan
    ]
    return np.resize(np.concatenate(parts), 16 * BLOCKS).astype(np.uint16)


def decoded(stream, previous):
    out, alive = np.zeros((2, 1, 7088), np.uint16), np.ones((2, 1), bool)
    out[0, 0] = previous
    spans = np.array([[[0, len(stream), 1]]])
    rice.decode_rows(np.frombuffer(stream, np.uint8), spans, np.array([rice.DECODE], np.uint8), out, alive)
    return out[1, 0], alive[1, 0]


@given(stretches, st.integers(0, 99))
def test_we_read_libaec_and_libaec_reads_us(plan, seed):
    mapped = residuals(plan, seed)
    previous = np.random.default_rng(seed).choice([0, 1, 700, 2047, 2048, 4094, 4095], len(mapped)).astype(np.uint16)
    samples, good = decoded(outside.aec_encode(mapped), previous)
    assert good
    np.testing.assert_array_equal(samples, outside.unmap(mapped.astype(int), previous.astype(int)))
    ours = encoder.compress(samples, previous)
    np.testing.assert_array_equal(outside.aec_decode(ours), mapped)
    assert len(ours) <= len(outside.aec_encode(mapped)) + 2


def test_every_block_id_is_read_as_libaec_reads_it():
    mapped = np.random.default_rng(1).integers(0, 48, 16 * BLOCKS)
    bits = ""
    for number, block in enumerate(mapped.reshape(-1, 16)):
        option = number % 16
        if option == 0:
            block %= 3
            bits += "00001" + "".join("0" * ((a + b) * (a + b + 1) // 2 + b) + "1" for a, b in block.reshape(8, 2))
        else:
            k = 12 if option == 15 else option - 1
            bits += f"{option:04b}" + "".join("0" * (m >> k) + "1" for m in block if option < 15)
            bits += "".join(f"{m & (1 << k) - 1:0{k}b}" for m in block if k)
    stream = np.packbits(np.array(list(bits), np.uint8)).tobytes()
    ours = np.empty(len(mapped), np.uint16)
    assert rice.decode_residuals(np.frombuffer(stream, np.uint8), ours) == len(bits)
    np.testing.assert_array_equal(ours, mapped)
    np.testing.assert_array_equal(outside.aec_decode(stream), mapped)


@given(st.binary(min_size=1, max_size=300), st.integers(1, 60))
def test_any_bytes_give_twelve_bit_samples_or_zeros(pattern, repeats):
    samples, good = decoded(pattern * repeats, 2000)
    assert samples.max() < 4096 if good else not samples.any()


def test_a_cut_packet_is_not_completed_from_the_bytes_after_it():
    stream = outside.aec_encode(residuals([(443, 100)], 0))
    out, alive = np.zeros((2, 1, 7088), np.uint16), np.ones((2, 1), bool)
    for size in (len(stream) - 4, len(stream) + 1):
        rice.decode_rows(np.frombuffer(stream, np.uint8), np.array([[[0, size, 1]]]), np.ones(1, np.uint8), out, alive)
        assert not alive[1, 0]
