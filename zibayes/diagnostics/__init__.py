"""Criteria, influence, residuals, tests and resampling, for every family alike."""
