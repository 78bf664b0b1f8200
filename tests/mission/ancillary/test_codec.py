import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from l8dask.mission.ancillary.codec import Message
from l8dask.mission.ancillary.messages import MESSAGES


def test_messages_and_spares_tile_the_packet():
    spares = [(2108, 80), (2976, 29), (3971, 111), (4082, 14)]
    spans = sorted([(message.start, message.size) for message in MESSAGES.values()] + spares)
    assert [start for start, _ in spans] + [4096] == [0, *np.cumsum([size for _, size in spans])]
    assert all(message.fields for message in MESSAGES.values())


def test_a_layout_of_the_wrong_size_is_caught():
    with pytest.raises(ValueError, match="do not add up"):
        Message("0-0", 0, 4, "u12: a b").decode(np.zeros((1, 4096), np.uint8))


@given(st.lists(st.integers(1, 32), min_size=1, max_size=12), st.integers(0, 2**32))
def test_bit_fields_agree_with_python_integers(widths, seed):
    spare = -sum(widths) % 8
    layout = " ".join(f"u{bits}: n{index}" for index, bits in enumerate(widths)) + f" u{spare}: -"
    message = Message("0-0", 3, (sum(widths) + spare) // 8, layout)
    packets = np.random.default_rng(seed).integers(0, 256, (2, 4096), np.uint8)
    number, left = int.from_bytes(message.bytes_of(packets)[1].tobytes()), 8 * message.size
    for bits, column in zip(widths, message.decode(packets).values(), strict=True):
        left -= bits
        assert int(column[1]) == number >> left & (1 << bits) - 1


@pytest.mark.parametrize("path", MESSAGES)
def test_encoding_undoes_decoding_and_touches_nothing_else(path):
    message = MESSAGES[path]
    columns = message.decode(np.random.default_rng(1).integers(0, 256, (3, 4096), np.uint8))
    packets = np.zeros((3, 4096), np.uint8)
    message.encode(packets, columns)
    assert all(column.tobytes() == columns[name].tobytes() for name, column in message.decode(packets).items())
    assert np.count_nonzero(packets) == np.count_nonzero(message.bytes_of(packets))
