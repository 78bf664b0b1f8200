"""What a capable user would write instead, on all cores. Each is run as a process of its own.

    python benchmarks/baselines.py ingest MISSION_DATA OUT
    python benchmarks/baselines.py level1 L0RA OUT
    python benchmarks/baselines.py science MISSION_DATA OUT

All do less than l8dask: no checksums, TIRS, ancillary data, quality or angle bands, and an affine map in
place of a sensor model. `science` is `ingest`, then `level1` with the arithmetic of a calibration for each detector,
the DEM's parallax and a match of chips with the reference. Its terms are made up, so only its time means anything.
"""

import mmap
import os
import struct
import sys
import zlib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np

SAMPLES, SCAS, LINES = 7088, 14, 128
# The packets of each band file. Pan is odd and even detectors of two lines; the blind packet stays whole.
FILES = {8: (0, 1, 7, 8), 1: (3,), 2: (2,), 3: (6,), 4: (5,), 5: (4,), 6: (10,), 7: (9,), 9: (11,), 12: (12,)}


def decode(packet, previous):
    import imagecodecs

    stream = imagecodecs.aec_decode(packet, bitspersample=12, blocksize=16, rsi=64, flags=0, out=7168 * 2)
    m = np.frombuffer(stream, np.int16)[:SAMPLES]
    room = np.minimum(previous, 4095 - previous)
    return np.where(m <= 2 * room, previous + ((m >> 1) ^ -(m & 1)), np.where(previous == room, m, 4095 - m))


def unpack(packet):
    a, b, c = np.frombuffer(packet, np.uint8).reshape(-1, 3).astype(np.int16).T
    return np.stack([a << 4 | b >> 4, (b & 15) << 8 | c], axis=1).ravel()


def packets_of(files, wanted):
    for path in files:
        with path.open("rb") as file:
            data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        at = 0
        while at < len(data):
            packet_id, size = struct.unpack_from(">HH", data, at)
            if packet_id >> 8 in (1, 3) and packet_id & 255 in wanted:
                yield packet_id, data[at + 4 : at + 4 + size]
            at += 4 + size


def ingest_band(band, files, out):
    wanted, previous, rows = FILES[band], {}, []
    per_frame = 2 if band == 8 else 1
    edge, options = (6 * per_frame, {"dtype": "<u2", "shuffle": True, "compression": "gzip", "compression_opts": 4})
    with h5py.File(out / f"B{band}.h5", "w") as file:
        image, vrp = (
            file.create_dataset(name, (SCAS, 0, n), maxshape=(SCAS, None, n), chunks=(1, LINES, n), **options)
            for name, n in (("Image", 494 * per_frame), ("VRP", 2 * edge))
        )

        def flush():
            block = np.array(rows)[:, :-4].reshape(-1, per_frame, 506, SCAS).transpose(3, 0, 2, 1)
            block = block.reshape(SCAS, -1, 506 * per_frame).astype(np.uint16)
            block[1::2] = block[1::2, :, ::-1]
            sides = np.concatenate([block[..., :edge], block[..., -edge:]], axis=2)
            for array, values in ((image, block[..., edge:-edge]), (vrp, sides)):
                array.resize(array.shape[1] + values.shape[1], axis=1)
                array[:, -values.shape[1] :] = values
            rows.clear()

        for packet_id, packet in packets_of(files, wanted):
            slot = packet_id & 255
            previous[slot] = unpack(packet) if packet_id >> 8 == 3 else decode(packet, previous[slot])
            zlib.crc32(previous[slot].byteswap())
            rows.append(previous[slot])
            if len(rows) == LINES * len(wanted):
                flush()
        if rows:
            flush()


def calibrated(counts):
    bias, bend, gain = np.random.default_rng(0).normal(1, 0.01, (3, SCAS, 1, counts.shape[2])).astype(np.float32)
    for sca in range(SCAS):
        signal = counts[sca] - 285 * bias[sca]
        counts[sca] = np.clip(signal * (1 + 1e-6 * bend[sca] * signal) * gain[sca] + 285, 0, 4095)


def on_terrain(image, dem):
    """Each pixel moved across the track by its parallax, by linear interpolation."""
    import rasterio
    from rasterio.enums import Resampling

    with rasterio.open(dem) as raster:
        heights = raster.read(1, out_shape=image.shape, resampling=Resampling.bilinear, out_dtype="float32")
    columns = np.arange(image.shape[1], dtype=np.float32)
    lean = (columns / columns[-1] - 0.5) * 0.26 * image.shape[1] / 185e3
    for line, height in zip(image, heights, strict=True):
        line[:] = np.interp(columns + lean * height, columns, line)


def match_chips(image, reference):
    import rasterio

    with rasterio.open(reference) as raster:
        for top, left in np.ndindex(24, 24):
            window = (1000 + 200 * top, 1088 + 200 * top), (1000 + 200 * left, 1088 + 200 * left)
            ours, theirs = image[slice(*window[0]), slice(*window[1])], raster.read(1, window=window)
            np.fft.irfft2(np.fft.rfft2(ours) * np.fft.rfft2(theirs).conj()).argmax()


def level1_band(band, l0ra, out, raw=None):
    import rasterio
    from affine import Affine
    from rasterio.warp import Resampling, reproject

    with h5py.File(next(l0ra.glob(f"*B{band}.h5"))) as file:
        counts = file["Image"][...]
    if raw:
        calibrated(counts)
    per_pixel = 2 if band == 8 else 1
    # The SCAs side by side without their overlaps, and the lines that every band covers.
    stitched = np.hstack(counts[:, 350 * per_pixel : -350 * per_pixel, 12 * per_pixel : -12 * per_pixel])
    dn = np.clip((stitched * np.float32(4) - 1140) * np.float32(5) + 5000, 1, 65535).astype(np.uint16)
    if raw:
        on_terrain(dn, raw / "dem.tif")
    if raw and band == 4:
        match_chips(dn, next(raw.parent.glob("*_B4.TIF")))
    source = Affine.translation(4e5, 5.3e6) * Affine.rotation(-12.5) * Affine.scale(28.9 / per_pixel, -28.7 / per_pixel)
    x, y = source * (np.array([0, 0, 1, 1]) * dn.shape[1], np.array([0, 1, 0, 1]) * dn.shape[0])
    pixel = 30 / per_pixel
    target = np.zeros((int(np.ptp(y) / pixel), int(np.ptp(x) / pixel)), np.uint16)
    place = {"crs": "EPSG:32612", "transform": Affine(pixel, 0, x.min(), 0, -pixel, y.max()), "nodata": 0}
    # Band 8 is as much work as four of the others, so it gets every core as well.
    threads = len(os.sched_getaffinity(0)) if band == 8 else 1
    reproject(
        dn,
        target,
        src_transform=source,
        src_crs=place["crs"],
        resampling=Resampling.cubic,
        num_threads=threads,
        **{f"dst_{key}": value for key, value in place.items()},
    )
    options = {
        "compress": "deflate",
        "predictor": 2,
        "blocksize": 256,
        "overview_resampling": "average",
        "num_threads": threads,
    }
    shape = {"height": target.shape[0], "width": target.shape[1], "count": 1, "dtype": "uint16"}
    with rasterio.open(out / f"B{band}.TIF", "w", driver="COG", **shape, **place, **options) as raster:
        raster.write(target, 1)


def main(step, source, out):
    out.mkdir(parents=True)
    with ProcessPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        if step != "level1":
            files = sorted(source.glob("267.*"))
            for job in [pool.submit(ingest_band, band, files, out) for band in FILES]:
                job.result()
        if step != "ingest":
            places = (source, out) if step == "level1" else (out, out, source)
            for job in [pool.submit(level1_band, band, *places) for band in FILES if band < 10]:
                job.result()


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]))
