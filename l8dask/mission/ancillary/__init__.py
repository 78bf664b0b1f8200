"""The ancillary packet: its messages, their times and their checks (LDCM-DFCB-001, section 4.2.2)."""
