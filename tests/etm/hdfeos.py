"""The HDF-EOS2 and HDF4 C libraries through ctypes, as the judges of Landsat 7 files. No code of ours is in it."""

import ctypes
import ctypes.util
from contextlib import contextmanager
from functools import cache

import numpy as np
import pytest

READ, CREATE = 1, 4
NO_MERGE, AUTOMERGE = 0, 1
DEFLATE, JPEG = 4, 2
TYPES = {4: "S1", 5: "f4", 6: "f8", 20: "i1", 21: "u1", 22: "i2", 23: "u2", 24: "i4", 25: "u4"}
CODES = {kind: code for code, kind in TYPES.items()}


@cache
def library():
    name = ctypes.util.find_library("hdfeos")
    if name is None:
        pytest.skip("the HDF-EOS2 library (libhdfeos0) is not installed")
    return ctypes.CDLL(name)


def call(function, *arguments):
    def converted(value):
        if isinstance(value, np.ndarray):
            return value.ctypes.data_as(ctypes.c_void_p)
        return value if value is None or isinstance(value, int | ctypes.Array) else str(value).encode()

    result = getattr(library(), function)(*map(converted, arguments))
    assert result >= 0, f"{function} failed on {arguments[1:2]}"
    return result


def int32(*values):
    return np.array(values, np.int32)


def code_of(dtype):
    return CODES["S1" if dtype.base.kind == "S" else dtype.base.str[1:]]


@contextmanager
def opened(kind, path, mode):
    file = call(f"{kind}open", path, mode)
    yield file
    call(f"{kind}close", file)


@contextmanager
def attached(kind, file, name, verb="attach"):
    handle = call(f"{kind}{verb}", file, name)
    yield handle
    call(f"{kind}detach", handle)


def write_swath(file, name, geolocation, data, attributes, indexes=(), *, unlimited=(), deflate=False):
    """Fields are {name: (dimensions, values)}. Geolocation fields may be merged, as the book defines them."""
    fields = geolocation | data
    sizes = {
        dimension: size
        for dimensions, values in fields.values()
        for dimension, size in zip(dimensions.split(","), values.shape, strict=True)
    }
    with attached("SW", file, name, "create") as swath:
        # The library would keep the compression of the swath before.
        call("SWdefcomp", swath, 0, int32(0, 0, 0, 0, 0))
        for dimension, size in sizes.items():
            call("SWdefdim", swath, dimension, 0 if dimension in unlimited else size)
        for source, target, index in indexes:
            call("SWdefidxmap", swath, source, target, int32(*index))
        for field, (dimensions, values) in geolocation.items():
            call("SWdefgeofield", swath, field, dimensions, code_of(values.dtype), AUTOMERGE)
        if deflate:
            call("SWdefcomp", swath, DEFLATE, int32(1, 0, 0, 0, 0))
        for field, (dimensions, values) in data.items():
            call("SWdefdatafield", swath, field, dimensions, code_of(values.dtype), NO_MERGE)
    with attached("SW", file, name) as swath:
        for field, (dimensions, values) in fields.items():
            step = 48 if dimensions.split(",")[0] in unlimited else len(values)
            for row in range(0, len(values), step):
                part = np.ascontiguousarray(values[row : row + step])
                start = int32(row, *[0] * (values.ndim - 1))
                call("SWwritefield", swath, field, start, None, int32(*part.shape), part)
        for key, values in attributes.items():
            call("SWwriteattr", swath, key, code_of(values.dtype), values.size, values)


def names_in(function, subject, *more):
    text = ctypes.create_string_buffer(1 << 16)
    call(function, subject, text, *more)
    return text.value.decode().split(",") if text.value else []


def read_swath(path, name):
    """Each field's values and dimensions."""
    fields = {}
    with opened("SW", path, READ) as file, attached("SW", file, name) as swath:
        for field in (n for kind in ("geo", "data") for n in names_in(f"SWinq{kind}fields", swath, None, None)):
            rank, shape, code, dimensions = (int32(0), int32(*[0] * 8), int32(0), ctypes.create_string_buffer(999))
            call("SWfieldinfo", swath, field, rank, shape, code, dimensions)
            values = np.zeros(shape[: rank[0]], TYPES[code[0]])
            call("SWreadfield", swath, field, None, None, None, values)
            fields[field] = values, dimensions.value.decode()
    return fields


def write_point(path, name, level, records):
    record = records.dtype
    codes = int32(*(code_of(record[key]) for key in record.names))
    orders = int32(
        *(record[key].itemsize // int(TYPES[code][1]) for key, code in zip(record.names, codes, strict=True))
    )
    with opened("PT", path, CREATE) as file:
        with attached("PT", file, name, "create") as point:
            call("PTdeflevel", point, level, ",".join(record.names), codes, orders)
        with attached("PT", file, name) as point:
            call("PTwritelevel", point, 0, len(records), records)


def read_point(path, name, level=0):
    with opened("PT", path, READ) as file, attached("PT", file, name) as point:
        text, codes, orders = ctypes.create_string_buffer(1 << 16), int32(*[0] * 256), int32(*[0] * 256)
        call("PTlevelinfo", point, level, text, codes, orders)
        record = [
            (key, f"S{order}") if code == CODES["S1"] else (key, TYPES[code], (order,) * int(order > 1))
            for key, code, order in zip(text.value.decode().split(","), codes, orders, strict=False)
        ]
        records = np.zeros(call("PTnrecs", point, level), record)
        call("PTreadlevel", point, level, text, len(records), int32(*range(len(records))), records)
    return records


def write_raster(path, image, interlace=0, quality=None):
    call("DF24restart")
    call("DF24setil", interlace)
    call("DF24setcompress", JPEG if quality else 0, int32(quality or 0, 1, 0, 0, 0))
    stored = np.ascontiguousarray(image.transpose([(0, 1, 2), (0, 2, 1), (2, 0, 1)][interlace]))
    call("DF24putimage", path, stored, image.shape[1], image.shape[0])


def read_raster(path):
    width, height = int32(0), int32(0)
    call("DF24restart")
    call("DF24getdims", path, width, height, int32(0))
    image = np.zeros((height[0], width[0], 3), np.uint8)
    call("DF24getimage", path, image, int(width[0]), int(height[0]))
    return image
