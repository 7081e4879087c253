"""Calls to the kernels, through XLA's FFI."""
