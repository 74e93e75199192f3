"""PYPOWER's results with our findings, which last only until the case is solved again."""

from typing import Any, Self


class ScreenedResults(dict[str, Any]):
    """PYPOWER passes unknown keys on from a case to its results, where ours would be stale.

    Each of its solvers begins by giving its own deep copy of the case an internal ``order``.
    """

    def __setitem__(self, key: str, value: Any) -> None:
        if key == "order" and isinstance(value, dict) and value.get("state") == "i":
            self.pop("screening", None)
            self.pop("findings", None)
        super().__setitem__(key, value)

    def copy(self) -> Self:
        return type(self)(self)

    def __or__(self, changes: Any) -> Self:  # type: ignore[override]
        return type(self)({**self, **changes})
