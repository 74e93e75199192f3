"""From a file to a case, with the file's name on every error and warning."""

from collections.abc import Callable
from pathlib import Path

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.formats.drafting.draft import Draft
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.text import errors_at, read_text
from kuramoto_plugin.files.warning import warn_about


def read_drafted(path: Path, draft_of: Callable[[str], Draft]) -> Case:
    text = read_text(path)
    with errors_at(path):
        draft = draft_of(text)
        try:
            case = draft.finish()
        except ArithmeticError:
            raise InputError("its values are out of range") from None
    for note in draft.notes:
        warn_about(str(path), note)
    return case
