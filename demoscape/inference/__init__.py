"""Calibration to data. It proposes, asks the processes and surveys, and accepts."""
