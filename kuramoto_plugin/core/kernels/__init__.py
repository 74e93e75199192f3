"""Compiled linear algebra: SIMD vectors, and sparse LU factors on a fixed pattern."""
