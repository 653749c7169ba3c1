"""Kernels for blocks of rows, in loops that use the processor's vector instructions."""
