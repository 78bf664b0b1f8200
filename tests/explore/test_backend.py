import io
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import l8dask
from l8dask.explore.backend import L8daskBackend


@pytest.mark.parametrize("chunks", [None, {}])
def test_the_engine_gives_the_very_arrays_of_open_interval(earth_folder, earth, chunks, no_compute):
    with no_compute():
        tree = xr.open_datatree(earth_folder, chunks=chunks)
        radiance = l8dask.calibrate(tree)["B4"]["image"].sel(frame=slice(5, 9), sca=3)
    assert set(tree.groups) == set(earth.groups)
    assert tree.attrs == earth.attrs
    assert tree["B4"]["image"].data.name == earth["B4"]["image"].data.name
    assert isinstance(radiance.data, da.Array)
    assert {type(v) for node in tree.subtree for v in node.variables.values()} <= {xr.Variable, xr.IndexVariable}
    xr.testing.assert_identical(tree["Spacecraft"], earth["Spacecraft"])


@pytest.mark.filterwarnings("ignore:The specified chunks separate")
def test_group_chunks_and_drop_variables(earth_folder, earth):
    band = xr.open_dataset(earth_folder, engine="l8dask", group="B4", chunks={"frame": 100}, drop_variables="vrp")
    assert list(band) == ["image"]
    assert band.chunksizes["frame"][0] == 100
    np.testing.assert_array_equal(band["image"][95:105], earth["B4"]["image"][95:105])
    branch = xr.open_datatree(earth_folder, engine="l8dask", group="/Spacecraft/ACS", drop_variables=["warning_flag"])
    assert set(branch.children) == {"Attitude", "Attitude_Filter"}
    assert "warning_flag" not in branch["Attitude"]


def test_a_tree_from_the_engine_can_be_written(earth_folder, earth, tmp_path):
    tree = xr.open_datatree(earth_folder, engine="l8dask").filter(lambda node: node.name == "B10" or node.is_root)
    stored = xr.open_datatree(l8dask.write_zarr(tree, tmp_path / "a.zarr"), engine="l8dask")
    np.testing.assert_array_equal(stored["B10"]["image"], earth["B10"]["image"])


def test_level_1(product, no_compute):
    with no_compute():
        scene = xr.open_dataset(product, quantity="reflectance")
    assert scene["B4"].attrs["quantity"] == "reflectance"
    assert scene["B4"].rio.crs == l8dask.open_l1(product).rio.crs


@pytest.mark.parametrize(
    ("options", "cause"), [({"group": "B19"}, "has no group B19"), ({"quantity": "radiance"}, "use calibrate")]
)
def test_refusals(earth_folder, options, cause):
    with pytest.raises(l8dask.L8Error, match=cause):
        xr.open_dataset(earth_folder, engine="l8dask", **options)


@pytest.mark.parametrize(
    "name",
    [
        "267.000.2021195180607000.LGS",
        "LC80380270272021195LGN00_IDF.xml",
        "LC80380270272021195LGN00_B10.h5",
        "LC80380272021195LGN00_L0R.tar.gz",
        "LC09_L1TP_038027_20220714_20220714_02_T1_MTL.txt",
    ],
)
def test_it_guesses_its_own_files_and_their_folders(tmp_path, name):
    (tmp_path / name).touch()
    assert L8daskBackend().guess_can_open(tmp_path / name)
    assert L8daskBackend().guess_can_open(str(tmp_path))


def test_it_claims_nothing_else(tmp_path):
    for other in (tmp_path, "a.nc", "a_B4.h5", "a.tar.gz", "a.zarr", "a\0b", "", b"x", None, 3, {}, io.BytesIO()):
        assert L8daskBackend().guess_can_open(other) is False


def test_registering_is_cheap():
    code = "import sys, l8dask.explore.backend, l8dask.explore.accessor; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"matplotlib", "numba", "h5py", "rasterio", "l8dask.opening"} & set(loaded.split())


def test_a_whole_tree_is_selected_lazily_by_row_time_and_frame(earth, no_compute):
    times = earth["B4"]["time"].values
    with no_compute():
        part = earth.l8.select(row=27, time=slice(times[99], times[198]))
        one = earth.isel(frame=5)
    assert part["B8"]["frame"].values[[0, -1]].tolist() == [100, 199.5]
    assert part["OLI/Frame_Headers"].sizes["frame"] == 100
    assert abs(part["B10"].sizes["frame"] - 100 * 4.236 / 14.28) < 1
    assert part["Spacecraft/Ephemeris"].equals(earth["Spacecraft/Ephemeris"])
    assert one["OLI/Image_Header"].equals(earth["OLI/Image_Header"])
