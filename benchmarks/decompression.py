"""Decompression against libaec, on one core.

    python benchmarks/decompression.py [MISSION_DATA_FILE]

Without a file it simulates one. libaec is given the lighter task: it does not apply the predictor.
"""

import sys
import tempfile
import time
from pathlib import Path

import imagecodecs
import numpy as np
from measure import Table

from l8dask.mission import rice
from l8dask.mission.packets import OLI_FORMAT
from l8dask.mission.scan import ID, OFFSET, SIZE, scan_bytes
from l8dask.simulate import simulate

FRAMES = 64


def fastest(function):
    times = []
    for _ in range(7):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def main(path):
    data = np.frombuffer(path.read_bytes()[: 32 << 20], np.uint8)
    found = scan_bytes(data, len(data))[0]
    found = found[found[:, ID] >> 8 == 1]
    found = found[: len(found) // OLI_FORMAT.bands * OLI_FORMAT.bands]
    spans = np.stack([found[:, OFFSET] + 4, found[:, SIZE], np.ones(len(found), int)], axis=1)
    spans = np.resize(spans, (FRAMES, OLI_FORMAT.bands, 3))
    out = np.full((FRAMES + 1, OLI_FORMAT.bands, OLI_FORMAT.samples), 1000, np.uint16)
    alive, actions = np.ones(out.shape[:2], bool), np.full(FRAMES, rice.DECODE, np.uint8)
    packets = [data[start : start + size] for start, size, _ in spans.reshape(-1, 3)]
    options = {"bitspersample": 12, "blocksize": 16, "rsi": 64, "flags": 0, "out": 7168 * 2}
    theirs = fastest(lambda: [imagecodecs.aec_decode(packet, **options) and None for packet in packets])
    ours = fastest(lambda: rice.decode_rows(data, spans, actions, out, alive))
    if not alive.all():
        sys.exit(f"{path} has packets that do not decode")
    table, millions = Table(), out[1:].size / 1e6
    table.note("Million samples a second", f"{millions / ours:.0f}; libaec {millions / theirs:.0f}")
    table.ratio("  speed", theirs / ours, least=2.5)
    table.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        if len(sys.argv) < 2:
            simulate(folder, frames=FRAMES + 1, sensors=["OLI"])
        main(Path(sys.argv[1]) if len(sys.argv) > 1 else next(Path(folder).glob("267.*")))
