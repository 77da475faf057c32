"""Studies of `calibrate` and of drugs, which fill in the tables of docs/calibration.md."""
