"""Solve the equations of motion with diffrax."""
