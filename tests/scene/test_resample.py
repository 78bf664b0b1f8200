import numpy as np
import pvl
import pytest
import rasterio
import xarray as xr
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import l8dask
from l8dask import jobs
from l8dask.geometry.mapgrid import MapGrid
from l8dask.resampling import convolve
from l8dask.resampling.alignment import align, window_width
from l8dask.resampling.map_raster import Raster
from l8dask.scene.coordinates import grid_of
from l8dask.scene.provenance import provenance_of
from l8dask.simulate import simulate
from tests.flights import chip_shifts, write_raster


@pytest.fixture(scope="module")
def tree(l0ra):
    return l8dask.calibrate(l8dask.open_interval(l0ra))


@pytest.fixture(scope="module")
def scene(tree):
    return l8dask.resample(tree, mirror_angle=900)


def truth_of(flight, scene, band):
    return flight.ground.radiance(
        band, *flight.ground.coordinates(*grid_of(scene).to_lonlat(*np.meshgrid(scene.x, scene.y)))
    )


def dem_over(scene, path, heights, step=90, **more):
    grid = grid_of(scene)
    x, y = np.meshgrid(np.arange(-9000, 30 * grid.samples + 9000, step), np.arange(-9000, 30 * grid.lines + 9000, step))
    transform = Affine(step, 0, grid.left - 9000 - step / 2, 0, -step, grid.top + 9000 + step / 2)
    return write_raster(path, heights(x, y).astype(np.float32), f"EPSG:{grid.epsg}", transform, **more)


@given(st.floats(-3, 3), st.floats(0.9, 1.1), st.floats(-0.2, 0.2))
def test_the_kernel_is_keys_s_cubic_convolution(shift, scale, turn):
    def surface(line, sample):
        # Keys's kernel with α = -0.5 reproduces a quadratic exactly.
        return 5 + line * (0.3 + 0.01 * sample) - 0.004 * sample**2

    def place(row, column):
        return 30 + shift + scale * row + turn * column, 30 + shift + scale * column - turn * row

    window = surface(*np.mgrid[:130, -convolve.PAD : 130]).astype(np.float32)
    nodes = (np.dstack(place(*np.mgrid[:2, :2] * 64)) * convolve.PHASES).astype(np.float32)
    out, none = np.full((64, 64), np.nan, np.float32), np.zeros((0, 0), bool)
    spans, flat = np.tile(np.int32([0, 64]), (64, 1)), np.zeros(0, np.float32)
    convolve.convolve(
        window.ravel(),
        window.shape[1],
        0,
        (0, 127 * 256),
        nodes,
        np.uint8([[convolve.REACHED]]),
        6,
        (flat, 0, False),
        np.zeros(0, np.int32),
        spans,
        convolve.METHODS["cubic"],
        out,
        none.ravel(),
        none,
    )
    np.testing.assert_allclose(out, surface(*place(*np.mgrid[:64, :64])), atol=0.01)


def test_the_frame_is_the_usgs_s(scene):
    assert scene.rio.crs.to_epsg() == scene["B8"].rio.crs.to_epsg() == 32612
    assert not (np.array([scene.x[0], scene.x[-1], scene.y[0], scene.y[-1]]) % 300).any()
    assert scene["B4"].rio.bounds()[0] == scene.x[0] - 15
    assert scene["B8"].rio.bounds()[0] == scene.x[0] - 7.5
    assert scene["B8"].shape == (2 * scene.sizes["y"] - 1, 2 * scene.sizes["x"] - 1)
    valid = scene[["B1", "B9", "B10"]].notnull().compute()
    assert (valid["B1"] != valid["B9"]).mean() < 1e-4
    assert not (valid["B10"] & ~ndimage.binary_dilation(valid["B1"], iterations=2)).any()
    assert ((scene["SZA"] != 0) != valid["B9"]).mean() < 1e-3


def test_chunking_and_the_source_change_no_pixel(flown, l0ra, scene):
    names = ["B4", "B8", "B10", "VZA"]
    expected = scene[names].compute()
    raw = l8dask.calibrate(l8dask.open_interval(flown[0]))
    touched = l8dask.calibrate(l8dask.open_interval(l0ra)).chunk(frame=333, sca=5)
    for source, chunks in ((raw, 1024), (touched, 640)):
        xr.testing.assert_equal(l8dask.resample(source, mirror_angle=900, chunks=chunks)[names].compute(), expected)


def test_a_slice_gives_the_same_pixels_of_a_small_area(l0ra, scene):
    part = l8dask.resample(
        l8dask.calibrate(
            l8dask.open_interval(l0ra).sel(frame=slice(420, 680), sca=slice(6, 6), detector=slice(60, 400))
        )
    )
    assert part["B4"].size < scene["B4"].size / 20
    ours, whole = xr.align(part["B4"], scene["B4"])
    both = (ours.notnull() & whole.notnull()).values
    assert both.sum() > 10_000
    np.testing.assert_allclose(ours.values[both], whole.values[both], rtol=2e-3)


def test_fill_stays_fill_and_extremes_neither_wrap_nor_vanish(l0ra, scene, tmp_path):
    tree = l8dask.open_interval(l0ra, bands=[4])
    counts = tree["B4"]["image"].values
    counts[400:410], counts[300:340, 6, 100:140], counts[300:340, 6, 140:180] = 0, 4095, 1
    tree["B4"]["image"] = tree["B4"]["image"].copy(data=counts)
    product = l8dask.open_l1(l8dask.write_l1(l8dask.resample(tree), tmp_path)).compute()
    dn, whole = product["B4"].values, l8dask.convert(scene, "dn")["B4"].values
    saturated = product["QA_RADSAT"].values == 1 << 3
    assert 40 * 38 < saturated.sum() < 43 * 43
    patch = ndimage.binary_dilation(saturated, iterations=48)
    assert dn[ndimage.binary_erosion(saturated, iterations=3)].min() == 65_535
    assert (dn[patch] == 1).sum() > 1000
    assert dn[patch].all()
    lost = (dn == 0) & (whole > 0)
    # So early in so short a scene, only every other SCA is within its outline.
    assert 9 < lost.sum() / (7 * 470) < 14
    assert (product["QA_PIXEL"].values[lost] == 1).all()
    # No pixel is darkened by the fill beside it; at an SCA join one SCA may stand in for two.
    assert np.abs(dn / np.maximum(whole, 1) - 1)[~lost & ~patch & (whole > 0)].max() < 0.15
    assert 'SATURATION_BAND_4 = "Y"' in next(tmp_path.glob("*/*MTL.txt")).read_text()


@pytest.mark.parametrize(
    ("place", "epsg"),
    [
        ({"path": 8, "row": 60}, 32618),
        ({"path": 84, "row": 24}, 32601),
        ({"path": 99, "row": 120, "date": "2019-11-29"}, 3031),
        ({"path": 38, "row": 225, "roll": -14}, None),
    ],
    ids=["equator", "antimeridian", "antarctic", "ascending and rolled"],
)
def test_scenes_land_on_the_truth_anywhere(tmp_path, place, epsg):
    flight = simulate(tmp_path / "raw", frames=1000, sensors=["TIRS"], clouds=0, **place)
    (product,) = jobs.level1(tmp_path / "raw", tmp_path, jobs.Level1Options(mirror_angle=0)).outputs
    scene = l8dask.open_l1(product, quantity="radiance")
    assert product.name.startswith("LT08_L1GT")
    assert epsg in (None, scene.rio.crs.to_epsg())
    assert place["row"] != 60 or scene.y[0] > 0 > scene.y[-1]
    centre = scene.isel({dim: slice(scene.sizes[dim] // 2 - 350, scene.sizes[dim] // 2 + 350) for dim in "yx"})
    assert np.median(chip_shifts(centre["B10"].values.astype(float), truth_of(flight, centre, 10).astype(float))) < 0.3
    assert pvl.load(next(product.glob("*MTL.txt")))["LANDSAT_METADATA_FILE"]["IMAGE_ATTRIBUTES"]["NADIR_OFFNADIR"] == (
        "OFFNADIR" if "roll" in place else "NADIR"
    )


def test_the_mirror_is_matched_or_kept_at_zero_with_a_warning(tree):
    assert l8dask.solution_of(l8dask.resample(tree)).mirror.angle == pytest.approx(900e-6, abs=15e-6)
    unrelated = tree.copy()
    unrelated["B10"]["image"] = tree["B10"]["image"].copy(
        data=np.random.default_rng(0).normal(9, 0.1, tree["B10"]["image"].shape).astype(np.float32)
    )
    with pytest.warns(l8dask.L8Warning, match="matches OLI too weakly"):
        assert l8dask.solution_of(l8dask.resample(unrelated)).mirror.angle == 0


def test_a_scene_without_ancillary_data_is_refused(tree):
    with pytest.raises(l8dask.SceneRefused, match=r"row 27.*not covered.*no usable attitude"):
        l8dask.resample(tree.assign(Spacecraft=tree["Spacecraft"].drop_nodes("ACS")))


def test_a_scene_shorter_than_the_stagger_keeps_each_sca_s_strip(tmp_path):
    simulate(tmp_path, frames=60, sensors=["OLI"])
    with pytest.warns(l8dask.L8Warning, match="too short"):
        scene = l8dask.resample(l8dask.open_interval(tmp_path))
    assert ndimage.label(scene["B4"].notnull())[1] == 14
    assert scene["B4"].count() == pytest.approx(14 * 494 * 56, rel=0.06)


def test_a_geoid_adds_to_the_dem(tree, scene, tmp_path):
    high = dem_over(scene, tmp_path / "high.tif", lambda x, y: 1000 + x / 100 + 60)
    low = dem_over(scene, tmp_path / "low.tif", lambda x, y: 1000 + x / 100)
    geoid = write_raster(
        tmp_path / "geoid.tif", np.full((180, 360), 60, np.float32), "EPSG:4326", Affine(1, 0, 0, 0, -1, 90)
    )
    first, second = (
        l8dask.resample(tree, **options)["B4"][:512, :512] for options in ({"dem": high}, {"dem": low, "geoid": geoid})
    )
    xr.testing.assert_allclose(first.drop_vars("provenance"), second.drop_vars("provenance"), rtol=2e-3)


def test_voids_and_partial_cover_fall_back_smoothly(tree, scene, tmp_path):
    dem = dem_over(
        scene,
        tmp_path / "dem.tif",
        lambda x, y: np.where((x > 96_000) | (np.hypot(x - 3e4, y - 12e3) < 2e3), -32768, 500 + x / 50),
        nodata=-32768,
    )
    with pytest.warns(l8dask.L8Warning, match=r"dem\.tif: has no height for (49|50|51)% of the scene"):
        terrain = provenance_of(l8dask.resample(tree, dem=dem)).geometry.terrain
    heights = terrain.heights(0, 0, 1024, 4096).values
    assert max(np.abs(np.diff(heights, axis=axis)).max() for axis in (0, 1)) < 15
    assert heights[464, 1064] == pytest.approx(1100, abs=60)
    away = write_raster(
        tmp_path / "away.tif", np.ones((9, 9), np.float32), "EPSG:4326", Affine(0.1, 0, 10, 0, -0.1, 10)
    )
    with pytest.raises(l8dask.L8Error, match=r"away\.tif: does not reach the scene"):
        l8dask.resample(tree, dem=away)


def test_a_cliff_hides_the_ground_behind_it(tree, scene, tmp_path):
    # A wall near the western edge, where the sensor looks west from about 8° off nadir.
    dem = dem_over(scene, tmp_path / "wall.tif", lambda x, y: 3000.0 * (np.abs(x - 9000) < 300), step=30)
    result = l8dask.resample(tree, dem=dem)
    hidden = (result["QA_RADSAT"][:600, :600] >> 11 & 1).compute()
    metres = hidden.x[hidden.any("y")].values - float(scene.x[0])
    assert 9000 - 300 - 3000 * np.tan(np.radians(8.5)) < metres.min() < 9000 - 300 - 3000 * np.tan(np.radians(6))
    assert metres.max() <= 9000 - 300


@pytest.mark.parametrize("west", [-180, 0])
def test_a_global_raster_is_sampled_across_the_antimeridian(tmp_path, west):
    lon = west + np.arange(3600) / 10 + 0.05
    path = write_raster(
        tmp_path / "global.tif",
        np.tile(np.float32(lon % 360), (100, 1)),
        "EPSG:4326",
        Affine(0.1, 0, west, 0, -0.1, 56),
    )
    grid = MapGrid(32601, 250_000, 5_800_000, 64, 64, 1500)
    expected = grid.to_lonlat(*np.meshgrid(grid.x, grid.y))[0] % 360
    assert expected.min() < 180 < expected.max()
    np.testing.assert_allclose(Raster.open(path).sample(grid, ((1, 1),), step=4), expected, atol=0.002)
    with rasterio.open(path) as raster:
        assert raster.bounds.left == west


@pytest.mark.parametrize("lines", [7, 8, 9, 10, 41])
def test_aligning_detectors_is_a_sum_over_each_columns_own_taps(lines):
    random = np.random.default_rng(lines)
    window, along, across = (random.random((rows, window_width(46)), np.float32) for rows in (lines, 7, 5))
    along[:3, ::2], window[0, 10] = 0, np.nan
    given = np.pad(window[:, 2:48], ((0, 0), (2, 2)), "edge")
    moved = sum(np.where(tap != 0, tap * given[k : k + lines - 6], 0) for k, tap in enumerate(along[:, :50]))
    padded = np.pad(moved, ((0, 0), (2, 2)), "edge")
    align(window, 46, along, across)
    expected = sum(tap * padded[:, k : k + 50] for k, tap in enumerate(across[:, :50]))
    np.testing.assert_allclose(window[:-6, :50], expected, rtol=1e-5)
    assert np.isfinite(window[:-6, :50]).all()
