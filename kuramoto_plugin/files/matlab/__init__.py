"""The part of the MATLAB language that case files use, evaluated without MATLAB.

The result is what MATLAB would compute, or an InputError that names the line. Nothing that is not
understood is skipped, and nothing in a file can reach the world outside it.
"""

from kuramoto_plugin.files.matlab.interpreter import Results, run

__all__ = ["Results", "run"]
