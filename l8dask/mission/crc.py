"""The frame CRCs (LSDS-749, sections 4.2.3.2 and 4.2.4.2). Both cover the header and the samples, not the pads."""

from __future__ import annotations

from functools import cache

import numpy as np
from isal.isal_zlib import crc32

from l8dask.base.jit import kernel, lean_kernel
from l8dask.landsat.bands import OLI
from l8dask.mission.packets import Bytes, FrameFormat
from l8dask.mission.rice import Samples

_CRC12_POLYNOMIAL = 0x80F


def frame_crcs(form: FrameFormat, headers: Bytes, samples: Samples) -> Bytes:
    """The data field of each frame's CRC packet, from (frame, byte) headers and (frame, packet, sample) bands."""
    words = headers.astype(np.uint16)
    if form.sensor is not OLI:
        values = _crc12(words, samples, form.pads, _crc12_table())
        return (values << 4).astype(">u2").view(np.uint8).reshape(-1, 2)
    # A few frames at a time stay in the processor's cache between the swap and the CRC.
    swapped = np.empty((2, words.shape[1] + form.bands * (form.samples - form.pads)), np.uint16)
    crcs = []
    for first in range(0, len(words), len(swapped)):
        batch = words[first : first + len(swapped)]
        _big_endian(batch, samples[first : first + len(swapped)], form.pads, swapped)
        crcs += [crc32(frame) for frame in swapped[: len(batch)]]
    return np.array(crcs, "<u4").view(np.uint8).reshape(-1, 4)


def image_header_crc(frame_header: bytes, image_header: bytes) -> bytes:
    widened = np.frombuffer(frame_header + image_header, np.uint8).astype(">u2")
    return crc32(widened.tobytes()).to_bytes(4, "little")


@lean_kernel
def _big_endian(headers: Samples, samples: Samples, pads: int, out: Samples) -> None:
    length = samples.shape[2] - pads
    for frame in range(len(headers)):
        for i in range(headers.shape[1]):
            out[frame, i] = headers[frame, i] << 8
        for band in range(samples.shape[1]):
            source, target = samples[frame, band], out[frame, headers.shape[1] + band * length :]
            for i in range(length):
                target[i] = source[i] << 8 | source[i] >> 8


@cache
def _crc12_table() -> Samples:
    table = np.arange(4096)
    for _ in range(12):
        table = (table << 1 ^ np.where(table & 0x800, _CRC12_POLYNOMIAL, 0)) & 0xFFF
    return table.astype(np.uint16)


@kernel
def _crc12(headers: Samples, samples: Samples, pads: int, table: Samples) -> Samples:
    crcs = np.empty(len(headers), np.uint16)
    for frame in range(len(headers)):
        crc = np.uint16(0xFFF)
        for i in range(headers.shape[1]):
            crc = table[(crc ^ headers[frame, i]) & 0xFFF]
        for band in range(samples.shape[1]):
            for i in range(samples.shape[2] - pads):
                crc = table[(crc ^ samples[frame, band, i]) & 0xFFF]
        # Only with this complement does the book's residue of 0x03A arise.
        crcs[frame] = crc ^ 0xFFF
    return crcs
