"""Judging a fit: against other fits, against its data, and without some of its cases."""
