"""OLI's and TIRS's telemetry (LDCM-DFCB-001, tables 4-13 to 4-15 and 4-18 to 4-21), under L0R names."""

from __future__ import annotations

from l8dask.mission.ancillary.codec import Message

_OLI_HEADER = "u16: sync_word id days_original u32: milliseconds_original u16: microseconds_original"
_GROUP_3 = """
    stim_lamp_output_current_amps stim_lamp_bulb_a_volts stim_lamp_bulb_b_volts
    stim_lamp_thermistor1_celsius stim_lamp_thermistor2_celsius stim_lamp_photodiode1_micro_amps
    focus_motor_lvdt_1 focus_motor_lvdt_2 focus_motor_lvdt_3 pos_z_minus_y_temp_celsius
    bench_temp_1_celsius bench_temp_2_celsius bench_temp_3_celsius bench_temp_4_celsius fpm_7_temp_celsius
    bench_temp_5_celsius bench_temp_7_celsius bench_temp_8_celsius calibration_assembly_a_temp_celsius
    pos_z_pos_y_temp_celsius tert_mirror_temp_celsius fp_chassis_temp_celsius pos_y_temp_celsius
    fp_evap_temp_celsius fp_window_temp_celsius minus_z_pos_y_temp_celsius minus_z_minus_y_temp_celsius
    minus_y_temp_celsius fpm_14_temp_celsius lvps_temp_celsius
    u8: reserved reserved reserved reserved u16: stim_lamp_photodiode2_micro_amps u8:
"""
_GROUP_4 = """
    u8: mech_command_reject_count mech_command_accept_count shutter_active last_command_opcode
    diffuser_active shutter_commanded_moves focus_motor_flags diffuser_commanded_moves
    focus_motor_pulse_time_step_sec focus_motor_pulse_length_sec u16: focus_motor_pulses
    u7: - u1: focus_mechanism_lvdt_relay_status u7: - u1: focus_mechanism_motor_relay_status
    u8: shutter_motor_pulse_length_sec shutter_status_flags diffuser_status_flags
    shutter_motor_pulse_time_sec diffuser_motor_pulse_time_sec diffuser_motor_pulse_length_sec
    u16: shutter_move_count shutter_resolver_position diffuser_move_count diffuser_resolver_position
    diffuser_flags u8: reserved reserved stl_command_rejected_count stl_command_accepted_count
    stl_power_flags stl_last_accepted_command reserved stl_flags reserved reserved
"""
_GROUP_5 = """
    u8: fpe_command_reject_count fpe_command_accept_count safe_mode_consecutive_requests last_command_opcode
    single_bit_edac_errors_detected consecutive_unacknowledged_requests fpe_message_errors_detected
    multi_bit_edac_errors_detected u16: messages_forwarded_to_fpe
    u8: command_sequence_count messages_reject_invalid_mode reserved fpe_telemetry_valid reserved reserved
    u32: dlvps_relay_pos_28vdc_voltage dlvps_pos_5v_voltage dlvps_pos_15v_voltage dlvps_neg_15v_voltage
    dlvps_pos_3_3v_voltage alvps_hv_bias_pos_85v_voltage alvps_pos_12v_voltage alvps_pos_7_5v_voltage
    alvps_neg_2_5v_voltage alvps_pos_12v_current_amps alvps_pos_7_5v_current_amps
    alvps_pos_2_5v_current_amps lvps_temperature_sensor_celsius ctlr_temperature_sensor_celsius
    ana_0_temperature_sensor_celsius ana_1_temperature_sensor_celsius ana_0_ch_0_vpa_bias_voltage
    ana_0_ch_1_vpa_bias_voltage ana_0_ch_2_vpa_bias_voltage ana_0_ch_3_vpa_bias_voltage
    ana_0_ch_4_vpa_bias_voltage ana_0_ch_5_vpa_bias_voltage ana_0_ch_6_vpa_bias_voltage
    ana_0_ch_7_vpa_bias_voltage u8:
"""
OLI_GROUP_3 = Message("4-13", 3005, 128, _OLI_HEADER + _GROUP_3 + "reserved " * 12 + "spare " * 38)
OLI_GROUP_4 = Message("4-14", 3133, 64, _OLI_HEADER + _GROUP_4 + "spare " * 12)
OLI_GROUP_5 = Message("4-15", 3197, 128, _OLI_HEADER + _GROUP_5 + "spare " * 4)

# The book leaves the side off most of the voltages: side A's run comes first, then side B's.
_TIRS_BLOCK_1 = """
    u8: unaccepted_command_count accepted_command_count pulse_per_second_count tod_command_counter
    u16: ssm_bearing_fwd_celsius ssm_bearing_aft_celsius optical_deck_celsius
    structure_foot_a_neg_z_celsius structure_nadir_aperture_celsius structure_foot_c_pos_z_celsius
    u12: tcb_board_celsius fpe1_fpe_a_asic_celsius fpe2_fpe_b_asic_celsius
    u16: telescope_aft_barrel_pos_z_celsius telescope_aft_barrel_neg_z_celsius
    telescope_fwd_barrel_pos_z_celsius telescope_fwd_barrel_neg_z_celsius
    cryo_shroud_outer_at_tunnel_celsius cryo_shroud_outer_flange_celsius
    blackbody_calibrator_celsius fp_f2_fine_sensor_1_celsius
    blackbody_calibrator_celsius blackbody_calibrator_celsius blackbody_calibrator_celsius
    fp_f6_fine_sensor_1_celsius fp_f7_fine_sensor_2_celsius
    u8: fp_a_mon_pos_12v_volts fp_b_mon_pos_12v_volts
    u12: fp_a_supply_mon_pos_5_5_for_sca_a_roic_volts fp_a_detector_substrate_conn_for_sca_a_roic_volts
    fp_a_supply_mon_pos_5_5_for_sca_b_roic_volts fp_a_detector_substrate_conn_for_sca_b_roic_volts
    fp_a_supply_mon_pos_5_5_for_sca_c_roic_volts fp_a_digi_supply_mon_pos_5_5_for_sca_c_roic_volts
    fp_a_detector_substrate_conn_for_sca_c_roic_volts
    u8: fp_a_a_vpd_current_1_amps_1 fp_a_a_vpd_current_1_amps_2 fp_a_a_vpd_current_1_amps_3
    fp_a_supply_10v_for_sca_a_current_mon_amps fp_a_supply_10v_for_sca_b_current_mon_amps
"""
_TIRS_BLOCK_2 = """
    u8: fp_a_supply_10v_for_sca_c_current_mon_amps fp_a_asic_celsius
    u12: fp_b_supply_mon_pos_5_5_for_sca_a_roic_volts fp_b_detector_substrate_conn_for_sca_a_roic_volts
    fp_b_supply_mon_pos_5_5_for_sca_b_roic_volts fp_b_detector_substrate_conn_for_sca_b_roic_volts
    fp_b_supply_mon_pos_5_5_for_sca_c_roic_volts fp_b_detector_substrate_conn_for_sca_c_roic_volts
    fp_b_output_ref_level_mon_5_5_for_sca_c_roic_volts
    u8: fp_b_a_vpd_current_1_amps_1 fp_b_a_vpd_current_1_amps_2 fp_b_a_vpd_current_1_amps_3
    fp_b_supply_10v_for_sca_a_current_mon_amps fp_b_supply_10v_for_sca_b_current_mon_amps
    fp_b_supply_10v_for_sca_c_current_mon_amps fp_b_asic_celsius
    u16: telescope_stage_op2_a_celsius telescope_aft_op3_a_celsius telescope_fwd_op4_a_celsius
    ssm_bh_op5_a_celsius fp_op6_a_celsius bbcal_op7_a_celsius bbcal_supp_1_celsius
    telescope_stage_op2_b_celsius telescope_aft_op3_b_celsius telescope_fwd_op4_b_celsius
    ssm_bh_op5_b_celsius fp_op6_b_celsius bbcal_op7_b_celsius
    day u32: millisecond u4: ssm_position_sel reserved_block_2 mc_encoder_flags
    u12: cosine_motor_drive_for_mce_current_amps sine_motor_drive_for_mce_current_amps
    cosine_dac_telemetry_for_mce_volts sine_dac_telemetry_for_mce_volts
    ssm_encoder_remote_elec_celsius ssm_motor_housing_celsius ssm_enc_read_head_sensor_1_celsius
    u4: reserved_block_2
"""
_TIRS_BLOCK_3 = f"""
    u24: {"ssm_encoder_position_sample " * 20}
    u12: ssm_bearing_housing_d4_aft_hot_side_celsius ssm_bearing_housing_d5_fwd_hot_side_celsius
    u8: reserved_block_3
"""
_TIRS_BLOCK_4 = f"""
    u12: ssm_bearing_housing_d6_aft_space_side_celsius ssm_bearing_housing_d7_fwd_space_side_celsius
    fixed_baff_nadir_aft_hot_corner_celsius fixed_baff_nadir_fwd_hot_corner_celsius
    fixed_baff_nadir_fwd_space_corner_celsius fixed_baff_nadir_aft_space_corner_celsius
    spare_4_thermistor_celsius spare_5_thermistor_celsius
    u16: science_data_frame_capture_count science_acquisition_frame_rate
    u4: active_timing_table_pattern u16: mode_register
    u8: timing_table_pattern_id_1 timing_table_pattern_id_2 timing_table_pattern_id_3
    u16: cryo_diode_t4_measured_celsius cryo_diode_t3_measured_celsius
    fp_f4_fine_sensor_3_celsius cold_stage_heat_strap_cf_if_celsius
    u12: vpe_a_sca_a_video_ref vpe_a_sca_b_video_ref fp_a_output_driver_pos_5_5_for_sca_c_roic_volts
    fp_a_output_ref_level_1_6_for_sca_c_roic_volts fp_a_channel_ref_suppy_1_6_for_sca_c_roic_volts
    vpe_a_sca_c_video_ref fp_a_output_ref_level_mon_5_5_for_sca_c_roic_volts
    vpe_b_sca_a_video_ref vpe_b_sca_b_video_ref fp_b_digi_supply_mon_pos_5_5_for_sca_c_roic_volts
    fp_b_output_driver_pos_5_5_for_sca_c_roic_volts fp_b_output_ref_level_1_6_for_sca_c_roic_volts
    fp_b_channel_ref_suppy_1_6_for_sca_c_roic_volts vpe_b_sca_c_video_ref
    u24: ssm_encoder_position_sample u12: hsib_3_3_current_mon_amps
    u4: elec_enabled_flags ssm_mech_mode u8: {"reserved_block_4 " * 8}
"""
TIRS_TELEMETRY = Message("4-18 to 4-21", 3715, 256, _TIRS_BLOCK_1 + _TIRS_BLOCK_2 + _TIRS_BLOCK_3 + _TIRS_BLOCK_4)
