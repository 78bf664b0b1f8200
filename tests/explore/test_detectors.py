from types import SimpleNamespace

import dask
import numpy as np
import pytest
import xarray as xr

import l8dask
from l8dask import L8Error
from l8dask.simulate import simulate


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    """One uneven instrument in three collections."""
    folder, trees = tmp_path_factory.mktemp("bench"), {}
    for name, kind in (("shutter", "OLI_SHUTTER"), ("lamp", "OLI_LAMP"), ("slither", "SIDE_SLITHER")):
        options = {"frames": 256, "clouds": 0} if name == "slither" else {"frames": 64}
        truth = simulate(folder / name, sensors=["OLI"], uneven=True, collection_type=kind, **options)
        trees[name] = l8dask.open_interval(folder / name)
    return SimpleNamespace(**trees, truth=truth.response.bands, calibration=folder / "lamp" / "calibration")


def test_statistics_agree_with_numpy_and_leave_out_fill(earth):
    found = earth.l8.detector_statistics(10).compute()
    counts = earth["B10"]["image"].where(~earth["B10"]["filled"]).values.astype(float)
    np.testing.assert_allclose(found["mean"], np.nanmean(counts, axis=0))
    np.testing.assert_allclose(found["std"], np.nanstd(counts, axis=0))
    np.testing.assert_allclose(found["noise"], np.sqrt(np.nanmean(np.diff(counts, axis=0) ** 2, axis=0) / 2))
    assert (found["samples"] == len(counts) - 10).all()


def test_all_is_lazy(bench, no_compute):
    lamp, options = bench.lamp.l8, {"dark": bench.shutter}
    with no_compute():
        methods = (lamp.streaking, lamp.relative_gains, lamp.faulty_detectors, lamp.overlap_ratios)
        results = [lamp.detector_statistics(4), *(method(4, **options) for method in methods)]
    assert all(result.chunks for result in results)


def test_datasets_can_share_a_graph_with_other_work(bench):
    for dataset in (bench.lamp.l8.detector_statistics(4), bench.lamp.l8.faulty_detectors(4)):
        xr.testing.assert_identical(dask.compute(dask.delayed(abs)(1), dataset)[1], dataset.compute())


@pytest.mark.parametrize("band", [4, 8])
def test_the_shutter_gives_bias_and_noise(bench, band):
    truth, found = bench.truth[band], bench.shutter.l8.detector_statistics(band).compute()
    error = found["mean"] - truth.bias.mean(axis=0)
    # The bias of a whole SCA drifts together.
    assert error.std("detector").max() < 1
    assert np.median(found["noise"]) == pytest.approx(4, rel=0.05)
    faults = bench.shutter.l8.faulty_detectors(band).compute()
    np.testing.assert_array_equal(faults["noisy"], truth.noisy)
    assert not faults["dead"].any()


@pytest.mark.parametrize("with_dark", [True, False])
@pytest.mark.parametrize("band", [2, 7, 8])
def test_the_lamp_shows_the_faults(bench, band, with_dark):
    faults = bench.lamp.l8.faulty_detectors(band, dark=bench.shutter if with_dark else None).compute()
    np.testing.assert_array_equal(faults["dead"], bench.truth[band].dead)
    np.testing.assert_array_equal(faults["noisy"], bench.truth[band].noisy)


# In so short a slither, odd and even detectors differ in the ground at its two ends.
@pytest.mark.parametrize(("collection", "share"), [("lamp", 1 / 3), ("slither", 1 / 2)])
def test_relative_gains(bench, collection, share):
    truth = np.where(bench.truth[5].dead, np.nan, bench.truth[5].gain)
    truth /= np.nanmean(truth, axis=1, keepdims=True)
    gains = getattr(bench, collection)["B5"].l8.relative_gains(dark=bench.shutter).values
    assert np.nanstd(gains - truth) < np.nanstd(truth) * share
    assert np.abs(gains[bench.truth[5].dead]).max() < 0.05


def test_calibration_takes_the_streaks_away(bench):
    before = bench.lamp.l8.streaking(4, dark=bench.shutter).compute()
    gain = bench.truth[4].gain
    expected = np.abs(1 - (gain[:, :-2] + gain[:, 2:]) / 2 / gain[:, 1:-1])
    assert np.nanmedian(np.abs(before.values[:, 1:-1] - expected)) < np.median(expected) / 3
    after = l8dask.calibrate(bench.lamp, bench.calibration).l8.streaking(4)
    assert after.mean() < before.mean() / 10
    assert bench.shutter.l8.streaking(4).isnull().all()


def test_overlap_ratios_follow_the_gains(bench):
    gain = bench.truth[4].gain
    expected = gain[:-1, -25:].mean(axis=1) / gain[1:, :25].mean(axis=1)
    np.testing.assert_allclose(bench.lamp.l8.overlap_ratios(4, dark=bench.shutter), expected, atol=0.004)


@pytest.mark.parametrize("band", [8, 10])
def test_overlap_ratios_compare_the_same_ground(earth, band):
    matched, unmatched = (np.abs(earth.l8.overlap_ratios(band, staggered=s) - 1).mean() for s in (None, False))
    assert matched < min(0.01, unmatched / 3)


def test_other_dimensions_saturation_and_a_stuck_detector():
    counts = np.random.default_rng(0).integers(90, 110, (6, 16, 50), np.uint8)
    counts[:, 3], counts[2, 5, :7], counts[4, 9] = 100, 255, 0
    band = xr.Dataset({"image": (("scan", "detector", "sample"), counts)}, {"detector": np.arange(16, 0, -1)})
    found = band.chunk(scan=4, detector=5).l8.detector_statistics().compute()
    np.testing.assert_allclose(found["mean"], band["image"].where(counts > 0).mean(["scan", "sample"]), rtol=1e-6)
    assert found["saturated"].values.tolist() == [7 * (k == 5) for k in range(16)]
    assert np.flatnonzero(band.l8.faulty_detectors()["dead"]).tolist() == [3]
    assert band.l8.plot_detectors().axes[-1].get_xlabel() == "detector"


def test_refusals(bench, earth_folder):
    radiance = l8dask.calibrate(bench.lamp)
    for cause, call in {
        "name one of its bands": bench.lamp.l8.detector_statistics,
        "has no band B10": lambda: bench.lamp.l8.streaking(10),
        "same stage": lambda: radiance.l8.relative_gains(4, dark=bench.shutter),
        "is the band blue": lambda: bench.lamp.l8.relative_gains(4, dark=bench.shutter["B2"]),
        "see the same ground": lambda: bench.lamp.l8.overlap_ratios(4, staggered=True),
        "fewer than 32 lines": bench.lamp["B4"].isel(frame=slice(2)).l8.faulty_detectors,
        "bands 1 to 11": lambda: bench.lamp.l8.overlap_ratios(12),
        "reorder first": lambda: l8dask.open_raw(earth_folder).l8.overlap_ratios(10),
        "need a band": xr.Dataset().l8.detector_statistics,
    }.items():
        with pytest.raises(L8Error, match=cause):
            call()
