"""What describes an array: positions, calibrations and responses."""
