"""Compiled code for the Jacobian and the series of a large grid."""
