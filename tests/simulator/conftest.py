from tests.cli.conftest import kuramoto

__all__ = ["kuramoto"]
