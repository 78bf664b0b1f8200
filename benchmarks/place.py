"""A 10 km box against a scene, in one scene and in ten; a strip's memory; and the detail that one resampling keeps.

    python benchmarks/place.py [--scenes N] [--repeats N] [--scratch DIR] [--detail-only]

Ten scenes need about 12 GB of scratch space. The detail is measured on the real imagery of 038027, so only where
L8DASK_REFERENCE_DATA names the reference data. It exits with 1 if a target is missed.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pyproj
from measure import GIB, L8DASK, Table, best_of, command_line, fresh, run, timed
from rasterio.warp import Resampling, reproject
from scipy import ndimage

import l8dask
from l8dask.simulate import simulate

SCENE_FRAMES, FRAMES_APART = 7501, 5650
TRUTH = "imagery/LC08_L1TP_038027_20140815_20170304_01_T1"
# Degrees of longitude from the scene's centre. Each box is another, so that nothing that was worked out serves twice.
BOXES = np.linspace(-0.7, 0.7, 9)


def box_seconds(tree, east):
    """From an open interval of counts to three bands in memory."""
    middle = tree["Scenes"].sizes["row"] // 2
    lon, lat = (float(tree["Scenes"][f"SCENE_CENTER_{axis}"][middle]) for axis in ("LON", "LAT"))
    half = 5 / 111.2
    wide = half / np.cos(np.radians(lat))
    box = lon + east - wide, lat - half, lon + east + wide, lat + half
    scene, seconds = timed(lambda: l8dask.resample(tree, bbox=box)[["B4", "B3", "B2"]].compute())
    assert scene["B4"].notnull().all()
    return seconds


def speed(table, scratch, scenes, repeats):
    one, many, out = scratch / "one", scratch / "many", scratch / "out"
    # Both have row 35 in their middle.
    run(*L8DASK, "simulate", "-o", one, "--row", 35, "--jitter", 2, "--mirror-angle", 900)
    frames = SCENE_FRAMES + FRAMES_APART * (scenes - 1) - 100
    run(*L8DASK, "simulate", "-o", many, "--row", 35 - scenes // 2, "--frames", frames, "--jitter", 2)
    run(*L8DASK, "run", one, "-o", scratch / "l0ra")
    from_raw, from_l0ra = best_of(
        repeats, *(fresh(out, *L8DASK, "l1", each, "-o", out) for each in (one, scratch / "l0ra"))
    )
    table.note("l1 of a scene: from mission data, from L0Ra", f"{from_raw}, {from_l0ra}")
    trees = [l8dask.open_interval(each) for each in (one, many)]
    for tree in trees:
        box_seconds(tree, 0.05)
    rounds = [[[box_seconds(tree, east + k / 500) for tree in trees] for east in BOXES] for k in range(repeats)]
    short, long = np.min(rounds, axis=0).mean(axis=0)
    table.note(f"Three bands of a 10 km box: 1 and {scenes} scenes", f"{short:.3f} s, {long:.3f} s")
    table.ratio("  l1 of the same mission data against the box", from_raw.seconds / short, least=20)
    table.note("  l1 of its L0Ra against the box", f"{from_l0ra.seconds / short:.2f} ×")
    table.ratio(f"  {scenes} scenes against one", long / short, most=1.2)
    strips = [run(*L8DASK, "export", each, "-o", out / f"{each.name}.tif", "--bands", "red") for each in (one, many)]
    for label, strip in zip(("one scene", f"{scenes} scenes"), strips, strict=True):
        table.note(f"export of one band, {label}", f"{strip.seconds:.1f} s, {strip.private / GIB:.2f} GiB")
    table.ratio("  peak private memory", strips[1].private / strips[0].private, most=1.5)


def detail(table, scratch, source):
    """The real imagery is flown over, and brought to an Albers grid: straight, and through Level-1 and GDAL."""
    flight = simulate(
        scratch / "flown", truth=source, like=next(source.glob("*ANG.txt")), frames=1536, sensors=["OLI"], noise=0
    )
    tree, real = l8dask.open_interval(scratch / "flown", bands=[4, 5, 6]), l8dask.open_l1(source)
    west, south, east, north = real["B4"].rio.transform_bounds(4326)
    lon, lat = (west + east) / 2, (south + north) / 2
    once = l8dask.resample(tree, bbox=(lon - 0.15, lat - 0.045, lon + 0.15, lat + 0.045), crs=5070).compute()
    product = l8dask.open_l1(l8dask.write_l1(l8dask.resample(tree), scratch / "product"), quantity="radiance")
    places = pyproj.Transformer.from_crs(5070, 4326, always_xy=True).transform(*np.meshgrid(once.x, once.y))
    for band in (4, 5, 6):
        ours, theirs = once[f"B{band}"], product[f"B{band}"]
        twice = np.full(ours.shape, np.nan, np.float32)
        grids = {"src_crs": theirs.rio.crs, "src_transform": theirs.rio.transform(), "src_nodata": np.nan}
        grids |= {"dst_crs": ours.rio.crs, "dst_transform": ours.rio.transform(), "dst_nodata": np.nan}
        # Exact positions, and no widening of the kernel for a turned grid: GDAL at its sharpest.
        reproject(theirs.values, twice, resampling=Resampling.cubic, tolerance=0, XSCALE=1, YSCALE=1, **grids)
        truth = flight.ground.radiance(band, *flight.ground.coordinates(*places))
        inside = ndimage.binary_erosion(np.isfinite(ours.values + twice + truth), iterations=6)
        fine = [
            (each - ndimage.gaussian_filter(np.nan_to_num(each), 1))[inside] for each in (ours.values, twice, truth)
        ]
        kept = [np.sum(each**2) / np.sum(fine[2] ** 2) for each in fine[:2]]
        errors = [np.sqrt(np.mean((each - truth)[inside] ** 2)) for each in (ours.values, twice)]
        table.note(
            f"Band {band}, fine detail kept: once, twice", f"{kept[0]:.1%}, {kept[1]:.1%} of {inside.sum():,} pixels"
        )
        table.ratio("  RMS error: twice against once", errors[1] / errors[0], least=1)


if __name__ == "__main__":
    results = Table()
    warnings.simplefilter("ignore", l8dask.L8Warning)
    with command_line(__doc__, scenes=10, repeats=3, detail_only=False) as given:
        if reference := os.environ.get("L8DASK_REFERENCE_DATA"):
            detail(results, given["scratch"], Path(reference, TRUTH))
        if not given.pop("detail_only"):
            speed(results, **given)
    results.close()
