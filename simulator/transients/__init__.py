"""Transient stability: machines behind their reactances, faults, and voltages that move.

The folder's name is plural because ``simulator.transient`` is a function.
"""
