import pytest

import kuramoto_plugin as kp
from tests.oracles import DATA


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
