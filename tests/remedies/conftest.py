import pytest


@pytest.fixture(autouse=True)
def _kernels(monkeypatch):
    """The searches run many studies, which the kernels make quick once other tests compile them."""
    monkeypatch.setenv("KURAMOTO_ENGINE", "compiled")


@pytest.fixture(params=["plain", "compiled"])
def each_engine(request, monkeypatch, _kernels):
    monkeypatch.setenv("KURAMOTO_ENGINE", request.param)
