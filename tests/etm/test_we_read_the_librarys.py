"""Files that the HDF-EOS2 library writes from the book's tables 2-3 to 2-11."""

import numpy as np
import pytest

import l8dask
from l8dask.etm.hdf.eos import open_eos
from tests.etm import hdfeos

START = np.datetime64("2008-03-28T15:59:59.9", "ns")
PERIOD = np.timedelta64(71_500, "us")


def times_of(scans):
    times = START + (scans - 1) * PERIOD
    codes = np.array([f"2008:088:{str(time)[11:27]}" for time in times], "S25")
    return times, codes, (times - np.datetime64("1993-01-01")) / np.timedelta64(1, "s")


def pixels(scans, detectors, width):
    return np.stack([np.random.default_rng([scan, width]).integers(1, 255, (detectors, width), "u1") for scan in scans])


def write_band(path, scans, detectors=16, **options):
    scans, width = np.array(scans), 6600 * detectors // 16
    _, codes, seconds = times_of(scans)
    lines, corners = len(scans) * detectors, np.array([[41.5, 41.25], [39.75, 39.5]], "f4")
    geolocation = {
        "scan_timecode": ("TimecodeTrack,String", codes.view("S1").reshape(-1, 25)),
        "Time": ("TimeTrack", seconds),
        "scan_no": ("ScanTrack", scans.astype("u2")),
        "scan_data_line_no": ("ScanLineNoTrack", ((scans[0] - 1) * detectors + 1 + np.arange(lines)).astype("u4")),
        "scan_dir": ("ScanDirTrack", np.where(scans % 2, b"R", b"F")),
        "detector_id": ("DetectorIdTrack", np.tile(np.arange(detectors, 0, -1, "u1"), len(scans))),
        "scan_data_line_offset_rhs": ("RhsOffsetTrack", np.full(lines, 100, "i2")),
        "scan_data_line_offset_lhs": ("LhsOffsetTrack", (40 + np.arange(lines) % detectors).astype("i2")),
        "scene_center_latitude": ("CenterTrack", np.array([40.5], "f4")),
        "scene_center_longitude": ("CenterTrack", np.array([-96.5], "f4")),
        "Latitude": ("GeoTrack,GeoXtrack", corners),
        "Longitude": ("GeoTrack,GeoXtrack", corners - 137),
    }
    data = {"band_detector_data": ("ScanLineTrack,PixelsXTrack", pixels(scans, detectors, width).reshape(-1, width))}
    attributes = {"detector_count": np.array([detectors], "i1"), "scene_count": np.array([1], "i1")}
    indexes = [("GeoTrack", "ScanLineTrack", [0, lines - 1])]
    with hdfeos.opened("SW", path, hdfeos.CREATE) as file:
        hdfeos.write_swath(file, f"Band_Swath_{path.suffix[1:]}", geolocation, data, attributes, indexes, **options)


@pytest.mark.parametrize("options", [{}, {"deflate": True}, {"unlimited": ("ScanLineTrack", "TimecodeTrack")}])
def test_a_band(tmp_path, options):
    scans = np.arange(1, 12)
    write_band(tmp_path / "L71EDC1108088150200.B30", scans, **options)
    assert b"MRGFLD_Latitude" in next(tmp_path.iterdir()).read_bytes()
    tree = l8dask.open_interval(tmp_path)
    band = tree["B3"]
    assert band["image"].dims == ("scan", "detector", "sample")
    np.testing.assert_array_equal(band["image"], pixels(scans, 16, 6600))
    np.testing.assert_array_equal(band["image"].sel(scan=7, detector=16), pixels([7], 16, 6600)[0, 0])
    np.testing.assert_array_equal(band["time"], times_of(scans)[0])
    assert "".join(band["direction"].values[:3]) == "RFR"
    assert band["offset_lhs"].sel(scan=2, detector=1) == 55
    assert tree["Geolocation"]["longitude"].values.tolist() == [[-95.5, -95.75, -97.25, -97.5]]
    assert tree["Geolocation"]["center_longitude"].item() == -96.5
    assert not tree.attrs["simulated"]
    assert {problem.kind for problem in l8dask.verify(tmp_path).problems} == {"missing-file"}


def test_both_band_6_files_and_band_8s_segments(tmp_path):
    write_band(tmp_path / "L71EDC1108088150200.B60", range(1, 4), 8)
    write_band(tmp_path / "L71EDC2108088150200.B60", range(1, 15), 8)
    for suffix, scans in (("B81", range(1, 7)), ("B82", range(4, 11)), ("B83", range(8, 15))):
        write_band(tmp_path / f"L71EDC2108088150200.{suffix}", scans, 32)
    tree = l8dask.open_interval(tmp_path)
    assert (tree["B6L"]["image"].shape, tree["B6H"]["image"].shape) == ((3, 8, 3300), (14, 8, 3300))
    assert tree["B8"]["scan"].values.tolist() == list(range(1, 15))
    np.testing.assert_array_equal(tree["B8"]["image"], pixels(range(1, 15), 32, 13_200))


def test_a_calibration_file_of_several_swaths(tmp_path):
    scans = np.arange(1, 6)
    times, codes, seconds = times_of(scans)
    bands = {"B6H": ("C60", 8, 725), "B7": ("C70", 16, 1450), "B8": ("C80", 32, 2900)}
    with hdfeos.opened("SW", tmp_path / "L71EDC2108088150200.CAL", hdfeos.CREATE) as file:
        for suffix, detectors, width in bands.values():
            lines = len(scans) * detectors
            geolocation = {
                "scan_timecode": ("TimecodeTrack,String", codes.view("S1").reshape(-1, 25)),
                "Time": ("TimeTrack", seconds),
                "scan_no": ("ScanTrack", scans.astype("u2")),
                "cal_data_line_offset_lhs": ("LhsOffsetTrack", np.full(lines, detectors, "i2")),
            }
            image = pixels(scans, detectors, width).reshape(lines, width)
            data = {"cal_band_detector_data": ("ScanLineTrack,PixelsXTrack", image)}
            hdfeos.write_swath(file, f"Cal_Swath_{suffix}", geolocation, data, {})
    tree = l8dask.open_interval(tmp_path)
    for name, (_, detectors, width) in bands.items():
        node = tree[f"Calibration/{name}"]
        np.testing.assert_array_equal(node["image"], pixels(scans, detectors, width))
        np.testing.assert_array_equal(node["time"], times)
        assert (node["offset_lhs"] == detectors).all()


def test_the_mscd_and_its_fields_of_the_previous_scan(tmp_path):
    fields = """scan_no:u2 Time:f8 scan_timecode:S25 timecode_flag:u1 eol_flag:u1 eol_location:u2 scan_dir_vote:u1
        scan_dir:S1 fhs_vote:u1 fhs_err:i2 shs_vote:u1 shs_err:i2 gain_status:S9 gain_change:S9 mux_assembly_id:u1
        cal_shutter_status:u1 cadu_sync:u1 scan_sync:u1 minf_faults:S1 cadus/vcdus_received:u2 fly_wheel_cadus:u2
        bit_slip_cadus:u2 r-s_err_vcdus:u2 bch_corrected_vcdus:u2 bch_uncorrected_vcdus:u2 filled_scan_flag:u1
        minf_filled:u2 minf_received:f4"""
    records = np.zeros(4, [tuple(field.split(":")) for field in fields.split()])
    records["scan_no"] = scans = np.arange(1, 5)
    times, records["scan_timecode"], records["Time"] = times_of(scans)
    records["scan_dir"], records["fhs_err"], records["r-s_err_vcdus"] = list("FRFR"), [5, -6, 7, -8], 3
    records["gain_status"] = ["HHHHHLHHH"] * 2 + ["HHLHHLHHH"] * 2
    hdfeos.write_point(tmp_path / "L71EDC1108088150200.MSD", "LPS_MSCD", "MSCD", records)
    write_band(tmp_path / "L71EDC1108088150200.B30", scans)
    tree = l8dask.open_interval(tmp_path)
    table = tree["MSCD/Format1"]
    np.testing.assert_array_equal(table["time"], times)
    assert (table["fhs_err"].values.tolist(), table["r_s_err_vcdus"].sum()) == ([5, -6, 7, -8], 12)
    np.testing.assert_array_equal(table["first_half_error"], [-6, 7, -8, np.nan])
    assert ("".join(table["direction"].values), "".join(tree["B3"]["gain"].values)) == ("RFRU", "HHLL")


@pytest.mark.parametrize(("interlace", "quality"), [(0, None), (1, None), (2, None), (0, 70)])
def test_a_browse_image(tmp_path, interlace, quality):
    image = (np.arange(40)[:, None, None] * [3, 1, 0] + np.arange(64)[:, None] * [0, 2, 3]).astype(np.uint8)
    hdfeos.write_raster(tmp_path / "L71EDC1108088150200.R01", image, interlace, quality)
    read = l8dask.open_interval(tmp_path)["Browse/R01"]["image"]
    np.testing.assert_allclose(read.values.astype(int), image, atol=10 if quality else 0)


def test_the_librarys_sample_swath(reference_data):
    path = reference_data / "hdfeos2" / "Swath219.hdf"
    theirs = hdfeos.read_swath(path, "Swath1")
    assert len(theirs) > 5
    with open_eos(path) as file:
        for name, (values, _) in theirs.items():
            ours = file.swath("Swath1").read(name)
            # Fields that were never written hold nothing.
            if ours.size:
                np.testing.assert_array_equal(ours, values, name)
        assert file.swath("Swath1").read("Longitude").std() > 0


def test_the_librarys_sample_points(reference_data):
    path = reference_data / "hdfeos2" / "Point219.hdf"
    with open_eos(path) as file:
        assert len(file.names("POINT")) == 3
        for point in file.names("POINT"):
            for level, table in enumerate(file.levels(point).values()):
                ours, theirs = file.records(table), hdfeos.read_point(path, point, level)
                assert len(theirs)
                assert ours.astype(ours.dtype.newbyteorder("=")).tobytes() == theirs.tobytes()
