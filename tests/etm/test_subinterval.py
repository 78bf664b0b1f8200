import json
import pickle
import sys

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client

import l8dask
from l8dask.etm.quality import image_digit, pcd_digit
from l8dask.simulate.etm import simulate_subinterval
from tests.processes import l8dask as command


def test_opening_selecting_and_masking_compute_nothing(two_scenes, no_compute):
    with no_compute():
        tree = xr.open_datatree(two_scenes)
        scene = tree.l8.select(row=28).l8.mask()
        assert "038/028" in repr(tree.l8.summary())
    assert tree["B8"]["image"].shape == (400, 32, 13_200)
    assert tree["B8"]["detector"].values.tolist() == list(range(32, 0, -1))
    assert scene["B4"]["scan"].values[[0, -1]].tolist() == [334, 400]
    assert (scene["Scenes"]["row"].item(), list(scene["Browse"].children)) == (28, ["R02"])
    assert len(pickle.dumps(tree["B8"]["image"].data)) < 20_000
    with pytest.raises(l8dask.L8Error, match="its rows are 27, 28"):
        tree.l8.select(row=29)


def test_selecting_by_time(tree):
    times = tree["B1"]["time"].values
    part = tree.l8.select(time=slice(times[4], times[6]))
    assert part["B8"]["scan"].values.tolist() == part["MSCD/Format2"]["scan"].values.tolist() == [5, 6, 7]
    assert tree["B1"]["image"].sel(time=slice(times[4], times[6])).sizes["scan"] == 3


def test_masking_takes_margins_and_fill_and_nothing_else(tree):
    valid = tree["B4"].l8.mask()["image"].sel(scan=[19, 20, 395]).notnull().sum("sample").values
    assert (valid == [[6313], [0], [6313 - 600]]).all()
    band = tree["B4"].to_dataset().isel(scan=[0]).compute()
    band["image"][0, 0, 3000], band["image"][0, 1, 3000] = 255, 0
    assert band.l8.mask()["image"][0, :2, 3000].values.tolist() == [255, 0]


def test_statistics_leave_the_fill_pattern_out(tree):
    band = tree["B4"].to_dataset().sel(scan=slice(15, 30))
    found, masked = band.l8.detector_statistics().compute(), band.l8.mask()["image"].compute()
    assert (found["samples"] == 8 * 6313).all()
    assert not found["saturated"].any()
    np.testing.assert_allclose(found["mean"], masked.mean(["scan", "sample"]), rtol=1e-5)
    assert band.l8.streaking().max() < 0.05
    assert not band.l8.faulty_detectors()["dead"].any()
    assert len(tree.l8.plot_detectors("6H", row=28).axes) >= 2


def test_the_pcd_as_time_series(tmp_path):
    tree = l8dask.open_interval(simulate_subinterval(tmp_path, scans=4, pcd_gaps=[(1, 128), (2, 10)]))
    orbit, ads = tree["Spacecraft/Ephemeris"], tree["Spacecraft/ADS"]["displacement"]
    np.testing.assert_allclose(np.linalg.norm(orbit["position"], axis=1), 7.08e6, rtol=0.01)
    np.testing.assert_allclose(np.linalg.norm(orbit["velocity"], axis=1), 7.5e3, rtol=0.01)
    np.testing.assert_allclose(np.linalg.norm(tree["Spacecraft/Attitude"]["quaternion"], axis=1), 1)
    assert tree["PCD/Format1"]["ephem_position_xyz"][0].isnull().all()
    assert ads.isnull().all("axis").sum() == 10 * 16
    assert (np.diff(ads["time"]) == np.timedelta64(2, "ms")).all()
    assert (np.diff(tree["Spacecraft/Gyro"]["time"]) == np.timedelta64(64, "ms")).all()


def spread(total, places, length):
    bad = np.zeros(length)
    bad[places] = total / len(places)
    return bad


def test_the_books_scores(tree):
    assert (image_digit(spread(16, [0, 300], 375)), pcd_digit(np.zeros(7))) == (5, 9)
    assert (image_digit(np.zeros(375)), pcd_digit(spread(32, [0, 4], 7))) == (9, 5)
    assert [tree.l8.scene_quality(row) for row in (27, 28)] == [59, 89]


@pytest.mark.parametrize(("scans", "frames", "digit"), [(4, 8, 8), (4.1, 9, 6), (64, 128, 4), (128, 256, 2)])
def test_the_books_tables(scans, frames, digit):
    assert [image_digit(spread(scans, [5, last], 375)) for last in (132, 133)] == [digit, digit - 1]
    assert [pcd_digit(spread(frames, [1, last], 7)) for last in (2, 3)] == [digit, digit - 1]
    assert image_digit(np.ones(129)) == pcd_digit([128, 128, 1]) == 0


def test_the_browse_with_and_without_the_corrector(tree):
    on, off = (tree.l8.browse(27, slc_off=state) for state in (False, True))
    assert (on.shape, off.shape) == ((750, 825, 3), (1000, 1100, 3))
    assert 0.02 < (on[..., 1] == 255).mean() < 0.035
    # The gaps are widest at the sides and close in the middle.
    ratio = [
        off[100:500, at : at + 30, 1].mean() / on[75:375, at * 3 // 4 :][:, :22, 1].mean() for at in (50, 535, 1020)
    ]
    assert ratio[0] < 0.7 > ratio[2]
    assert ratio[1] > 0.9


def test_threads_and_worker_processes_read_the_same(tree):
    sums = [tree[name]["image"].data[370:].sum(axis=(1, 2), dtype="u8") for name in ("B3", "B8", "Calibration/B7")]
    with Client(n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None):
        on_cluster = dask.compute(*sums)
    np.testing.assert_array_equal(on_cluster, dask.compute(*sums, scheduler="threads"))


def test_zarr_holds_all_of_it(short, tmp_path):
    tree = l8dask.open_interval(short)
    store = l8dask.write_zarr(tree, tmp_path / "etm.zarr")
    again = l8dask.open_interval(store)
    xr.testing.assert_identical(again.compute(), tree.compute())
    xr.testing.assert_equal(again.l8.select(row=27).l8.mask()["B4"], tree.l8.mask()["B4"])
    np.testing.assert_array_equal(xr.open_datatree(store, engine="zarr")["B6H"]["image"], tree["B6H"]["image"])
    assert l8dask.verify(store).ok


def test_the_commands(tmp_path):
    folder = tmp_path / "etm"
    options = ("--scans", 12, "--slc-off", "--gap", "5:2", "--gain-change", "7:9")
    assert command("simulate", "--satellite", 7, "-o", folder, *options).returncode == 0
    assert {path.suffix[1:3] for path in folder.iterdir()} == {
        *(f"B{n}" for n in range(1, 9)),
        "CA",
        "MS",
        "PC",
        "MT",
        "R0",
    }
    facts = json.loads(command("info", folder, "--json").stdout)
    assert (facts["simulated"], facts["details"]["gain_changes"]) == (True, ["B7 to low at scan 9"])
    checked = command("verify", folder)
    assert (checked.returncode, "nothing but fill in scans 5-6" in checked.stdout) == (1, True)
    assert command("quicklook", folder, "-o", tmp_path / "look.png").returncode == 0
    assert command("ingest", folder, "-o", tmp_path / "out", "--format", "zarr").returncode == 0
    refused = command("l1", folder, "-o", tmp_path / "l1")
    assert (refused.returncode, "no calibration or sensor model" in refused.stderr) == (2, True)
    refused = command("simulate", "--satellite", 7, "-o", tmp_path / "other", "--roll", 3)
    assert (refused.returncode, "--roll" in refused.stderr) == (2, True)


def test_without_pyhdf_the_error_says_what_to_install(short, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyhdf.SD", None)
    with pytest.raises(l8dask.L8Error, match=r"l8dask\[etm\]"):
        l8dask.open_interval(short)
