"""The spacecraft's messages (LDCM-DFCB-001, tables 4-4 to 4-17). Fields have their L0R names."""

from __future__ import annotations

from l8dask.mission.ancillary.codec import Message

ATTITUDE = Message(
    "4-4",
    0,
    1200,
    """
    f64: seconds_original
    i32: inertial_to_body_x inertial_to_body_y inertial_to_body_z inertial_to_body_scalar
    """,
    records=50,
)
ATTITUDE_FILTER = Message(
    "4-5",
    1200,
    80,
    """
    u32: seconds_original subseconds_original
    f32: gyro_combined_bias_rad_sec_x gyro_combined_bias_rad_sec_y gyro_combined_bias_rad_sec_z
    gyro_scale_factor_x gyro_scale_factor_y gyro_scale_factor_z
    gyro_x_misalignment_along_y_rad gyro_x_misalignment_along_z_rad
    gyro_y_misalignment_along_x_rad gyro_y_misalignment_along_z_rad
    gyro_z_misalignment_along_x_rad gyro_z_misalignment_along_y_rad
    kalman_filter_error_rad_x kalman_filter_error_rad_y kalman_filter_error_rad_z
    covariance_diagonal_x covariance_diagonal_y covariance_diagonal_z
    """,
)
_GYRO_SAMPLE = """
    i16: sync_event_time_tag u16: time_tag u8: saturation_and_scaling angular_rate_valid
    u16: integrated_angle_count_1 integrated_angle_count_2 integrated_angle_count_3 integrated_angle_count_4
"""
GYRO = Message("4-6", 1280, 708, "u32: seconds_original subseconds_original" + _GYRO_SAMPLE * 50)
LATENCY = Message("4-7", 1988, 120, "f64: fine_ad_solution_time f32: measured_imu_latency", records=10)
EPHEMERIS = Message(
    "4-8",
    2188,
    80,
    """
    f64: seconds_original ecef_x_position_meters ecef_y_position_meters ecef_z_position_meters
    ecef_x_velocity_meters_per_sec ecef_y_velocity_meters_per_sec ecef_z_velocity_meters_per_sec
    f32: orbit_determination_x_position_error_meters orbit_determination_y_position_error_meters
    orbit_determination_z_position_error_meters orbit_determination_x_velocity_error_meters_per_sec
    orbit_determination_y_velocity_error_meters_per_sec orbit_determination_z_velocity_error_meters_per_sec
    """,
)
_GPS_STATUS = """
    u8: function sub_function month day u16: year u8: hours minutes seconds u32: nanoseconds
    i32: latitude longitude height_uncorrected height_corrected u32: velocity u16: heading current_dop
    u8: dop_type num_visible_satellites num_satellites_tracked
"""
_GPS_CHANNEL = """
    tracked_sat_sat_id tracked_sat_track_mode tracked_sat_signal_strength tracked_sat_channel_status_flags
"""
_GPS_FIX = "receiver_status_flags f64: ecef_x_pos ecef_y_pos ecef_z_pos ecef_x_vel ecef_y_vel ecef_z_vel"
# Table 4-3 starts it at 2267, the last byte of the ephemeris.
GPS_POSITION = Message("4-9", 2268, 137, _GPS_STATUS + _GPS_CHANNEL * 12 + _GPS_FIX)
_GPS_RANGE = """
    u8: id tracking_mode u24: gps_time_seconds u32: gps_time_nanoseconds integrated_carrier_phase_cycles
    u16: integrated_carrier_phase_deg u24: raw_code_phase i16: code_discriminator_output
"""
GPS_RANGE = Message("4-10", 2405, 249, "u8: function sub_function u24: seconds u32: nanoseconds" + _GPS_RANGE * 12)
STAR_QUATERNION = Message(
    "4-11",
    2654,
    72,
    """
    u32: udl_time_sec_original udl_time_sub_sec_original i32: sta_time_tag
    u8: status_flags_1 status_flags_2 last_processed_command
    u4: virtual_tracker_5_state virtual_tracker_4_state virtual_tracker_3_state
    virtual_tracker_2_state virtual_tracker_1_state virtual_tracker_0_state
    u8: command_flags time_message_value camera_id sw_version
    i32: quaternion_seconds quaternion_element1 quaternion_element2 quaternion_element3 quaternion_element4
    u16: loss_function_value u2: atm_frame_count u6: - u8: reserved reserved reserved
    total_sa_writes total_sa_reads sa_15_writes sa_15_reads sa_26_writes sa_29_reads status_flags_3
    adm_separation_tolerance_arc_secs adm_position_tolerance_arc_secs adm_mag_tolerance
    hot_pixel_count hot_pixel_threshold track_mode_pixel_threshold acquisition_mode_pixel_threshold
    i16: tec_setpoint boresight_x boresight_y u16: ccd_temperature_celsius lens_cell_temperature_celsius
    """,
)
_STAR = """
    u1: star_valid u15: star_id u10: star_background_bias u6: star_intensity_mi
    i16: star_position_arcsec_x star_position_arcsec_y
"""
STAR_CENTROID = Message("4-12", 2726, 250, _STAR * 6 + "u16: effective_focal_length", records=5)
INSTRUMENT_TEMPERATURES = Message(
    "4-16",
    3325,
    134,
    """
    u16: oli_primary_mirror_flexure oli_telescope_positive_z_negative_y_strut_tube
    oli_fpe_heat_pipe_evaporator oli_baseplate_positive_z oli_baseplate_negative_z
    oli_primary_mirror_bench_at_flex oli_secondary_mirror_center oli_secondary_mirror_edge
    oli_secondary_mirror_flexure oli_secondary_mirror_bench_at_flex oli_tertiary_mirror_center
    oli_tertiary_mirror_edge oli_tertiary_mirror_flexure oli_tertiary_mirror_bench_at_flex
    oli_quat_mirror_center oli_quat_mirror_edge oli_fpa_1_radiator oli_quat_mirror_flexure
    oli_fpa_2_heat_pipe_evaporator oli_fpa_3_heat_pipe_condenser oli_fpa_4_moly_bp_primary
    oli_fpa_5_moly_bp_redundant oli_fpa_6_sink oli_fpa_7_cold_cable_radiator
    oli_fpa_8_mli_negative_y_bench_tedlar oli_fpa_9_foot_at_spacecraft_interface oli_fpa_10_condenser
    tirs_tb1_ch49_bank4_01 tirs_tb1_ch50_bank4_02 oli_fpe_radiator tirs_tb1_ch51_bank4_03
    oli_fpe_heat_ptpt_condenser tirs_tb1_ch52_bank4_04 oli_fpe_chassis_primary oli_baseplate_positive_y
    oli_fpe_chassis_redundant oli_ise_chassis_primary oli_ise_chassis_redundant oli_ise_radiator
    oli_quat_mirror_bench_at_flex oli_bench_positive_y_1 oli_bench_positive_y_2 oli_bench_positive_y_3
    oli_bench_negative_y_1 oli_bench_negative_y_2 oli_bench_negative_x oli_bench_positive_x_1
    oli_bench_positive_x_2 oli_cal_assembly_diffuser_cover oli_negative_x_focus_mechanism
    oli_stimulation_lamp_1_diode_board oli_tb1_ch72_bank5_8 oli_tb1_ch73_bank5_9 oli_tb1_ch74_bank5_10
    oli_stimulation_lamp_2_diode_board oli_bench_negative_x_panel oli_diffuser_wheel_motor
    oli_shutter_wheel_motor tirs_tb1_ch87_bank6_7 tirs_tb1_ch88_bank6_8 tirs_tb1_ch89_bank6_9
    oli_baseplate_negative_y tirs_tb1_ch90_bank6_10 oli_primary_mirror_center tirs_tb1_ch91_bank6_11
    oli_primary_mirror_edge tirs_tb1_ch92_bank6_12
    """,
)
_GYRO_SENSORS = " ".join(
    f"gyro_X_filtered_{part} gyro_X_filtered_derivative_of_{part}"
    for part in ("resonator", "electronics", "diode", "case")
)
_GYRO_BLOCK = f"u8: reserved reserved u16: {_GYRO_SENSORS} u8: {'reserved ' * 46}"
GYRO_TEMPERATURES = Message("4-17", 3459, 256, "".join(_GYRO_BLOCK.replace("X", gyro) for gyro in "abcd"))
