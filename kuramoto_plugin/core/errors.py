"""What the package raises."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause and the place."""


class UnknownName(InputError):
    """A list names equipment that the case lacks."""


class SolveError(RuntimeError):
    """A numerical method failed, so there is no result to return."""
