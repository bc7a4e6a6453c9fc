"""The record, its stored form, and the calibration of photon counts."""
