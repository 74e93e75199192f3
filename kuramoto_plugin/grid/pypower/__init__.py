"""PYPOWER's own solvers and its form of results."""
