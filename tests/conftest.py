import warnings

import pytest
from hypothesis import settings

import kuramoto_plugin as kp
from kuramoto_plugin.cli import main
from tests.oracles import DATA

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def write(tmp_path):
    """Put text or bytes in a file, exactly as given, and return its path."""

    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def plain():
    return kp.load_case(DATA / "plain.m")


@pytest.fixture
def kuramoto(capsys):
    """Run the command; returns its status, standard output and standard error."""

    def run(*arguments):
        with warnings.catch_warnings():
            warnings.simplefilter("default", kp.CaseWarning)  # it prints them, as for a user
            return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return run
