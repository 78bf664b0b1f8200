"""The fields of Landsat 7's swaths and tables, declared once for reading and writing (DFCB-02)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from l8dask.etm.bands import Band


class Field(NamedTuple):
    name: str
    kind: str
    order: int = 1
    fill: float | None = None
    units: str = ""
    dimension: str = ""


def record_of(fields: Sequence[Field]) -> np.dtype:
    """With each text as one string, which takes the same bytes as its characters."""
    return np.dtype(
        [
            (name, f"S{order}") if kind == "S1" else (name, kind, (order,) * (order > 1))
            for name, kind, order, *_ in fields
        ]
    )


def _each(kind: str, names: str, fill: float | None = None, units: str = "") -> list[Field]:
    return [Field(name, kind, 1, fill, units) for name in names.split()]


MSCD_POINT, MSCD_LEVEL = "LPS_MSCD", "MSCD"
# Table 2-11.
MSCD = (
    Field("scan_no", "u2"),
    Field("Time", "f8", units="s"),
    Field("scan_timecode", "S1", 25),
    *_each("u1", "timecode_flag eol_flag"),
    Field("eol_location", "u2"),
    Field("scan_dir_vote", "u1"),
    Field("scan_dir", "S1"),
    Field("fhs_vote", "u1"),
    Field("fhs_err", "i2"),
    Field("shs_vote", "u1"),
    Field("shs_err", "i2"),
    Field("gain_status", "S1", 9),
    Field("gain_change", "S1", 9),
    *_each("u1", "mux_assembly_id cal_shutter_status cadu_sync scan_sync"),
    Field("minf_faults", "S1"),
    *_each("u2", "cadus/vcdus_received fly_wheel_cadus bit_slip_cadus r-s_err_vcdus"),
    *_each("u2", "bch_corrected_vcdus bch_uncorrected_vcdus"),
    Field("filled_scan_flag", "u1"),
    Field("minf_filled", "u2"),
    Field("minf_received", "f4"),
)
ENTIRELY_FILLED, PARTLY_FILLED = 1, 2
EOL_MISSING = 1

PCD_CLASS = "LPS_PCD"
MAJOR_FRAME = np.timedelta64(4_096_000_000, "ns")
MINOR_FRAMES = 128
MAXFLOAT = float(np.finfo(np.float32).max)
GYRO_FIELDS = ("imu_x_roll_x00_x63", "imu_y_pitch_y00_y63", "imu_z_yaw_z00_z63")
ADS_FIELDS = tuple(f"ads_xyz16_mnfm_{minor:03}" for minor in range(MINOR_FRAMES))
ADS_FILL = 255
# Table 2-12.
PCD = (
    *_each("u1", "cycle_count majf_count"),
    Field("majf_id", "u1", fill=255),
    Field("majf_time", "f8", fill=-10, units="s"),
    Field("scan_timecode", "S1", 25),
    Field("bands_state", "S1", 8),
    Field("fac_flag", "u1", fill=255),
    *_each("u4", "unpacked_pcd_words unpacked_words_missing"),
    Field("vote_errors", "u2"),
    *_each("u1", "minf_sync_errors minf_id_errors minf_filled majf_flag timecode_flag"),
    Field("spacecraft_id", "S1"),
    Field("sv_clk_last_update_time", "f8", fill=-1, units="s"),
    Field("time_drift_bias_c0", "i2", fill=0x7FFF, units="ms"),
    Field("time_drift_rate_c1", "i2", fill=0x7FFF, units="ms/day"),
    Field("time_drift_acceln_c2", "i2", fill=0x7FFF, units="ms/day2"),
    *_each("u1", "black_body_temp_iso cfpa_heater_current cal_shutr_flag_temp", 255, "count"),
    *_each("u1", "backup_shutr_flag_temp black_body_temp_con", 255, "count"),
    *_each("u1", "baffle_temp_heater cfpa_control_temp", 255, "count"),
    Field("pdf_ad_ground_ref", "u2", fill=0xFFFF, units="count"),
    Field("serial_words_a_s", "u1", 18, 255, dimension="serial_word"),
    *_each("u1", "mux_elec_temp mux_ps_temp tec_lamp_1i tec_lamp_2i", 255, "count"),
    Field("acs_cpu_mode", "u1", fill=255),
    Field("etm_tlm_mnf_16_30", "u1", 15, 255, "count", "minor_16_30"),
    Field("etm_tlm_mnf_40_49", "u1", 10, 255, "count", "minor_40_49"),
    *_each("f8", "etm_plus_on_time etm_plus_off_time", -1, "s"),
    Field("ephem_position_xyz", "f8", 3, 1e7, "m", "axis"),
    Field("ephem_velocity_xyz", "f8", 3, 10, "m/ms", "axis"),
    Field("attitude_est_epa1234", "f8", 4, 2, dimension="component"),
    *_each("S1", "gyro-select_x gyro-select_y gyro-select_z"),
    *(Field(name, "f8", 64, MAXFLOAT, "arcsec", "gyro_sample") for name in GYRO_FIELDS),
    Field("gyro_drift_theta_xyz", "f8", 3, -1, "rad/s", "axis"),
    Field("mnfm_ids_000_127", "u1", MINOR_FRAMES, 255, dimension="minor_frame"),
    *(Field(name, "f4", 48, ADS_FILL, "microradian") for name in ADS_FIELDS),
    Field("ads_temp_xyz_plus_ad", "f4", 4, 255, "degC", "ads_part"),
    *_each("S1", "sc_id_err_pcd att_data_quality ephem_data_quality"),
)


@dataclass(frozen=True)
class SwathKind:
    """What differs between a band's swath (Tables 2-3 to 2-10) and a calibration swath (2-13 to 2-19)."""

    prefix: str
    image: str
    line: str
    samples_at_30_m: int

    def swath_name(self, suffix: str) -> str:
        return self.prefix + suffix[1:]

    def samples(self, band: Band) -> int:
        return self.samples_at_30_m * band.detectors // 16

    @property
    def fields(self) -> dict[str, Field]:
        """The fields that run along the track, under the names that the tree gives them."""
        return {
            "timecode": Field("scan_timecode", "S1", 25, dimension="TimecodeTrack"),
            "seconds": Field("Time", "f8", dimension="TimeTrack"),
            "scan": Field("scan_no", "u2", dimension="ScanTrack"),
            "line": Field(f"{self.line}_no", "u4", dimension="ScanLineNoTrack"),
            "direction": Field("scan_dir", "S1", dimension="ScanDirTrack"),
            "detector": Field("detector_id", "u1", dimension="DetectorIdTrack"),
            "offset_rhs": Field(f"{self.line}_offset_rhs", "i2", dimension="RhsOffsetTrack"),
            "offset_lhs": Field(f"{self.line}_offset_lhs", "i2", dimension="LhsOffsetTrack"),
        }


BAND_SWATH = SwathKind("Band_Swath_B", "band_detector_data", "scan_data_line", 6600)
CAL_SWATH = SwathKind("Cal_Swath_C", "cal_band_detector_data", "cal_data_line", 1450)
PER_LINE = ("line", "detector", "offset_rhs", "offset_lhs")
# Simulated files say so by their station, and by an HDF attribute or a metadata keyword.
SIMULATED, SIMULATED_STATION = "SIMULATED", "SIM"
