"""Jobs that end: a recording's directions, a check, a calibration, making a recording."""
