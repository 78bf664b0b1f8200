import contextlib
import os
import shutil

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import l8dask
from l8dask.simulate.etm import simulate_subinterval


def file_of(folder, suffix, format_=1):
    (path,) = folder.glob(f"L71SIM{format_}*.{suffix}")
    return path


def found(folder):
    return {(problem.kind, (problem.file or "")[-3:]) for problem in l8dask.verify(folder).problems}


def test_a_whole_subinterval_has_only_its_gaps(short, two_scenes):
    assert found(short) == set()
    assert found(two_scenes) == {("gap", "MSD")}


def test_a_missing_file_is_named(copy):
    file_of(copy, "B30").unlink()
    assert "B3" not in l8dask.open_interval(copy).children
    assert found(copy) == {("missing-file", "B30")}


def test_one_format_alone_is_whole(copy):
    for path in copy.glob("L71SIM1*"):
        path.unlink()
    assert found(copy) == set()
    assert l8dask.open_interval(copy).l8.scene_quality() == 99


def test_a_cut_band_gives_up_its_whole_scans(short, copy):
    path = file_of(copy, "B20")
    os.truncate(path, path.stat().st_size // 2)
    band = l8dask.open_interval(copy)["B2"]
    assert band.sizes["scan"] in (11, 12)
    whole = l8dask.open_interval(short)["B2"].isel(scan=slice(band.sizes["scan"]))
    np.testing.assert_array_equal(band["image"], whole["image"])
    np.testing.assert_array_equal(band["time"], whole["time"])
    assert {("truncated", "B20"), ("missing-scans", "B20")} <= found(copy)


@pytest.mark.parametrize("suffix", ["B40", "CAL", "MSD", "PCD", "MTA"])
def test_a_file_of_another_subinterval(copy, tmp_path, suffix):
    other = simulate_subinterval(tmp_path / "other", scans=24, row=40)
    shutil.copyfile(file_of(other, suffix), file_of(copy, suffix))
    assert ("mismatch", suffix) in found(copy)


def test_metadata_that_the_files_belie(copy):
    path = file_of(copy, "MTA")
    text = path.read_text().replace("SCENE_QUALITY = 99", "SCENE_QUALITY = 59")
    path.write_text(text.replace('BAND4_GAIN_CHANGE = "-"', 'BAND4_GAIN_CHANGE = "0"'))
    assert found(copy) == {("scene-quality", "MTA"), ("metadata", "MTA")}


def test_names_and_text_as_people_save_them(short, copy):
    path = file_of(copy, "MTA")
    path.write_text(path.read_text().replace("\n", "\r\n"), "utf-16")
    for path in list(copy.iterdir()):
        path.rename(path.with_name(path.name.lower()))
    assert l8dask.open_interval(copy)["Scenes"].identical(l8dask.open_interval(short)["Scenes"])
    assert found(copy) == set()


def test_refusals(copy, tmp_path):
    band = file_of(copy, "B10")
    shutil.copyfile(band, copy / "L71EDC1108088150200.B10")
    with pytest.raises(l8dask.L8Error, match="more than one subinterval"):
        l8dask.open_interval(copy)
    assert "B8" in l8dask.open_interval(band).children
    (tmp_path / band.name).write_text("not HDF")
    with pytest.raises(l8dask.L8Error, match=f"{band.name}: is not an HDF4 file"):
        l8dask.open_interval(tmp_path / band.name)


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    folder = simulate_subinterval(tmp_path_factory.mktemp("tiny"), scans=3)
    for path in list(folder.iterdir()):
        if path.name[6] == "2" or path.suffix[1:] in ("B10", "B20", "B30", "B40", "B50", "CAL"):
            path.unlink()
    return folder


@settings(max_examples=25, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(["B60", "MSD", "PCD", "MTA", "R01"]), st.integers(0, 2**32), st.booleans())
def test_any_damage_is_reported_or_refused(tiny, suffix, seed, cut):
    path, random = file_of(tiny, suffix), np.random.default_rng(seed)
    whole = path.read_bytes()
    data = np.frombuffer(whole, np.uint8).copy()
    # The structure lies at both ends.
    data[random.integers(-min(len(data), 40_000), 3000, 12) % len(data)] = random.integers(0, 256, 12)
    path.write_bytes(whole[: seed % len(whole)] if cut else data.tobytes())
    try:
        tree = l8dask.open_interval(tiny)
        assert tree.attrs["satellite"] == 7
        assert repr(tree.l8.summary())
        with contextlib.suppress(l8dask.L8Error):
            tree.compute()
        assert l8dask.verify(tiny).problems
    finally:
        path.write_bytes(whole)
