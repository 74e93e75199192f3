import pytest


@pytest.fixture(autouse=True)
def _kernels(monkeypatch):
    """Left to itself, the product would solve most of these small jobs without its kernels."""
    monkeypatch.setenv("KURAMOTO_ENGINE", "compiled")


@pytest.fixture(params=["plain", "compiled"])
def each_engine(request, monkeypatch, _kernels):
    monkeypatch.setenv("KURAMOTO_ENGINE", request.param)


@pytest.fixture
def plain_engine(monkeypatch, _kernels):
    monkeypatch.setenv("KURAMOTO_ENGINE", "plain")
