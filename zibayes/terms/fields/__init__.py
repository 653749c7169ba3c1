"""Matérn fields over the plane: exact for few places, and on a lattice for many."""
