"""Estimates, covariances, tests, elimination, resampling and simulation studies."""
