"""Read JSON into plain values. Nothing that a file names is imported or called."""

import json
from pathlib import Path
from typing import Any

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.text import errors_at, read_text, reason


def read_json(path: Path) -> Any:
    text = read_text(path)
    with errors_at(path):
        return parse_json(text)


def parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise InputError("its JSON is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"it is not valid JSON: {reason(error)}") from None
