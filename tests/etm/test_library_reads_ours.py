import numpy as np
import pytest
from pyhdf.HDF import HDF
from pyhdf.VS import VS

import l8dask
from tests.etm import hdfeos

FILES = {"B1": (1, "B10"), "B5": (1, "B50"), "B6L": (1, "B60"), "B6H": (2, "B60"), "B7": (2, "B70"), "B8": (2, "B81")}


def file_of(folder, format_, suffix):
    (path,) = folder.glob(f"L71SIM{format_}*.{suffix}")
    return path


@pytest.mark.parametrize("band", FILES)
@pytest.mark.parametrize("calibration", [False, True])
def test_swaths(short, band, calibration):
    format_, suffix = FILES[band]
    if calibration:
        path, name, line = file_of(short, format_, "CAL"), f"Cal_Swath_C{suffix[1]}0", "cal_data_line"
    else:
        path, name, line = file_of(short, format_, suffix), f"Band_Swath_{suffix}", "scan_data_line"
    fields = hdfeos.read_swath(path, name)
    node = l8dask.open_interval(short)["Calibration/" * calibration + band]
    detectors = {"6": 8, "8": 32}.get(band[1], 16)
    image, dimensions = fields["cal_" * calibration + "band_detector_data"]
    assert dimensions == "ScanLineTrack,PixelsXTrack"
    assert image.shape == (24 * detectors, (1450 if calibration else 6600) * detectors // 16)
    assert image.std() > 5
    np.testing.assert_array_equal(image, node["image"].values.reshape(image.shape))
    assert fields["scan_no"][0].tolist() == list(range(1, 25))
    assert fields[f"{line}_no"][0].tolist() == list(range(1, len(image) + 1))
    assert fields["detector_id"][0].tolist() == list(range(detectors, 0, -1)) * 24
    assert fields["scan_dir"][0].tobytes() == b"FR" * 12
    assert fields["scan_timecode"][0][0].tobytes().startswith(b"2002:196:")
    seconds = (node["time"].values - np.datetime64("1993-01-01")) / np.timedelta64(1, "s")
    np.testing.assert_allclose(fields["Time"][0], seconds, atol=1e-6, rtol=0)
    np.testing.assert_array_equal(fields[f"{line}_offset_lhs"][0], node["offset_lhs"].values.ravel())


def test_maps_attributes_and_corners(two_scenes, tree):
    path = file_of(two_scenes, 1, "B60")
    offset, increment, index, count = (hdfeos.int32(9), hdfeos.int32(0), hdfeos.int32(0, 0, 0, 0), np.zeros(1, "i1"))
    with hdfeos.opened("SW", path, hdfeos.READ) as file, hdfeos.attached("SW", file, "Band_Swath_B60") as swath:
        hdfeos.call("SWmapinfo", swath, "TimeTrack", "ScanLineTrack", offset, increment)
        assert hdfeos.call("SWidxmapinfo", swath, "GeoTrack", "ScanLineTrack", index) == 4
        hdfeos.call("SWreadattr", swath, "scene_count", count)
    assert (offset[0], increment[0], count[0], index[:2].tolist()) == (0, 8, 2, [0, 375 * 8 - 1])
    corners = hdfeos.read_swath(path, "Band_Swath_B60")["Latitude"][0]
    np.testing.assert_allclose(corners[::2, 0], tree["Scenes"]["SCENE_UL_CORNER_LAT"], atol=1e-4)


def test_the_mscd_point(two_scenes, tree):
    records = hdfeos.read_point(file_of(two_scenes, 1, "MSD"), "LPS_MSCD")
    assert (len(records), records.dtype.itemsize) == (400, 89)
    assert np.flatnonzero(records["filled_scan_flag"] == 1).tolist() == [*range(19, 27), *range(199, 207)]
    assert (records["minf_filled"][394], records["gain_status"][0]) == (600, b"HHHHHLHHH")
    np.testing.assert_array_equal(records["fhs_err"], tree["MSCD/Format1"]["fhs_err"])


def test_the_pcd_table(short):
    path = file_of(short, 2, "PCD")
    file = HDF(str(path))
    tables = VS(file)
    table = tables.attach(path.name)
    kind, size = table._class, table._recsize
    table.setfields("ephem_position_xyz")
    positions = np.array(table.read(table._nrecs))[:, 0]
    table.detach(), tables.end(), file.close()
    assert (kind, size) == ("LPS_PCD", 26_514)
    np.testing.assert_array_equal(positions, l8dask.open_interval(short)["Spacecraft/Ephemeris"]["position"])


def test_the_browse(two_scenes, tree):
    image = hdfeos.read_raster(file_of(two_scenes, 1, "R01"))
    assert image.shape == (750, 825, 3)
    assert np.abs(image.astype(int) - tree["Browse/R01"]["image"].values).mean() < 1
    assert np.abs(image.astype(int) - tree.l8.browse(27)).mean() < 12
