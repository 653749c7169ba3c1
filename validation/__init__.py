"""Evidence that the numbers are right: the published analyses, and calibration by simulation."""
