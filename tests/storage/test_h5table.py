import ctypes.util
import subprocess
import sys

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from l8dask.errors import L8Error
from l8dask.storage.h5table import read_table, write_table

PAIR = np.dtype([("tag", "<i2"), ("count", "<u2")])
RECORD = np.dtype([("day", "<i4"), ("yes", "S1"), ("name", "S6"), ("grid", "<u2", (2, 3)), ("pair_1", PAIR)])
RECORDS = np.array([(7, b"Y", b"abc", [[1, 2, 3], [4, 5, 6]], (-1, 9)), (8, b"N", b"vwxyz", 0, (2, 3))], RECORD)
# In a process of its own, since h5py brings another build of HDF5.
JUDGE = """
import ctypes as c, sys
library = c.CDLL(sys.argv[1])
library.H5Fopen.restype = c.c_int64
file = c.c_int64(library.H5Fopen(sys.argv[2].encode(), 0, c.c_int64(0)))
fields, records, size = c.c_uint64(), c.c_uint64(), c.c_size_t()
assert library.H5TBget_table_info(file, b"/a/b/Table", c.byref(fields), c.byref(records)) == 0
buffers = [c.create_string_buffer(255) for _ in range(fields.value)]
names = (c.c_void_p * fields.value)(*map(c.addressof, buffers))
sizes, offsets = (c.c_size_t * fields.value)(), (c.c_size_t * fields.value)()
assert library.H5TBget_field_info(file, b"/a/b/Table", names, sizes, offsets, c.byref(size)) == 0
data = c.create_string_buffer(size.value * records.value)
assert library.H5TBread_table(file, b"/a/b/Table", size, offsets, sizes, data) == 0
kind = c.create_string_buffer(16)
assert library.H5LTget_attribute_string(file, b"/a/b/Table", b"CLASS", kind) == 0
print(kind.value.decode(), records.value)
for name, offset, length in zip(buffers, offsets, sizes):
    print(name.value.decode(), data.raw[offset : offset + length].hex())
"""


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "t.h5", "w") as opened:
        yield opened


def test_the_high_level_library_reads_a_table(tmp_path):
    library = ctypes.util.find_library("hdf5_serial_hl") or ctypes.util.find_library("hdf5_hl")
    if not library:
        pytest.skip("the HDF5 high-level library is not installed")
    with h5py.File(tmp_path / "t.h5", "w") as file:
        write_table(file, "a/b/Table", RECORDS)
    command = [sys.executable, "-c", JUDGE, library, str(tmp_path / "t.h5")]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert lines == ["TABLE 2"] + [f"{name} {RECORDS[name][:1].tobytes().hex()}" for name in RECORD.names]


def test_shape_attributes_and_terminators(file):
    records = RECORDS.copy()
    records["name"][0] = b"toolon"
    write_table(file, "Table", records)
    table = file["Table"]
    assert table.maxshape == (None,)
    assert table["name"].tolist() == [b"toolo", b"vwxyz"] and records["name"][0] == b"toolon"
    assert table["yes"].tolist() == [b"Y", b"N"]
    assert [table.attrs[key] for key in ("VERSION", "TITLE", "FIELD_4_NAME")] == [b"3.0", b"Table", b"pair_1"]
    strings = [table.id.get_type().get_member_type(2), table.attrs.get_id("CLASS").get_type()]
    assert [string.get_strpad() for string in strings] == [h5py.h5t.STR_NULLTERM] * 2


@given(st.lists(st.tuples(st.integers(-(2**31), 2**31 - 1), st.text("abcXYZ ", max_size=5)), max_size=4))
def test_round_trip(rows):
    records = np.zeros(len(rows), RECORD)
    records["day"], records["name"] = [row[0] for row in rows], [row[1] for row in rows]
    with h5py.File("memory", "w", driver="core", backing_store=False) as file:
        write_table(file, "Table", records)
        assert read_table(file, "Table", RECORD).tobytes() == records.tobytes()


def test_other_orders_spellings_sizes_and_offsets(file):
    fields = [("NAME", "S20"), ("pair_1->count", ">u4"), ("yes", "u1"), ("grid", "<u2", (6,)), ("dya", "<i8")]
    stored = np.array([(b"ab\0junk", 9, ord("Y"), range(6), 7)], np.dtype(fields, align=True))
    file["Table"] = stored
    wanted = np.dtype([*RECORD.descr, ("absent", "<f8")], metadata={"aliases": {"dya": "day"}})
    (record,) = read_table(file, "Table", wanted)
    assert (record["day"], record["yes"], record["name"], record["pair_1"].item()) == (7, b"Y", b"ab", (0, 9))
    assert record["grid"].tolist() == [[0, 1, 2], [3, 4, 5]] and np.isnan(record["absent"])


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("absent", "has no table"),
        ("plain", "has no table"),
        ("foreign", "none of the expected"),
        ("mistyped", "wrong type"),
        ("huge", "over the limit"),
    ],
)
def test_refusals(file, path, cause):
    file["plain"] = [1, 2]
    file["foreign"] = np.zeros(1, [("other", "u1")])
    file["mistyped"] = np.array([(b"text",)], [("day", "S4")])
    file.create_dataset("huge", (1 << 40,), RECORD, chunks=(8,))
    with pytest.raises(L8Error, match=cause):
        read_table(file, path, RECORD)
