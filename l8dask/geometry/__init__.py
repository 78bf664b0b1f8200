"""Time and Earth frames, orbit, attitude, lines of sight, WRS-2 and map frames."""
