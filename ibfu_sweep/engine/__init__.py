"""The calibration itself: arrays in, arrays out, everything in scaled units."""
