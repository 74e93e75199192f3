import pytest

from kuramoto_plugin.cli import main


@pytest.fixture
def kuramoto(capsys):
    """Run the command; returns its status, standard output and standard error."""

    def run(*arguments):
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return run
