"""Compiled code that the lossless and the AC kernels share."""
