"""The manual's programs run, print what it says they print, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import kuramoto_plugin as kp
import simulator
from kuramoto_plugin import report
from kuramoto_plugin.cli import main
from kuramoto_plugin.host import hookspecs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def squeezed(text):
    """The width of a table's columns and rules depends on the terminal."""
    return " ".join(re.sub("─+", "─", text).split())


@each_page
@pytest.mark.filterwarnings("ignore::kuramoto_plugin.ScreeningWarning")
def test_programs(page, tmp_path, monkeypatch, capsys):
    """An ``output`` block is what the program before it prints. In a console, … skips some."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    namespace = {"__name__": "manual"}
    for language, text in blocks(page):
        if language == "python":
            capsys.readouterr()
            exec(compile(text, page, "exec"), namespace)
        elif language == "output":
            assert capsys.readouterr().out == text
        elif language == "console":
            for command, shown in re.findall(r"^\$ kuramoto (.*)\n((?:[^$].*\n|\n)*)", text, re.M):
                capsys.readouterr()
                assert main(shlex.split(command)) in (0, 1)
                pattern = ".*".join(re.escape(squeezed(part)) for part in shown.split("…"))
                printed = squeezed(capsys.readouterr().out)
                assert re.match(pattern, printed), printed


@each_page
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-").lower() for t in titles]


def test_the_api_page_lists_exactly_what_is_public():
    listed = set(
        re.findall(r"`((?:kp|report|simulator)\.\w+)", (ROOT / "docs/api.md").read_text("utf-8"))
    )
    modules = {"kp": kp, "report": report, "simulator": simulator}
    assert listed == {f"{alias}.{name}" for alias in modules for name in modules[alias].__all__}
    assert all(hasattr(module, name) for module in modules.values() for name in module.__all__)


def test_every_hook_is_documented():
    listed = re.findall(r"^\| `(kuramoto_\w+)", (ROOT / "docs/hooks.md").read_text("utf-8"), re.M)
    assert listed == [name for name in vars(hookspecs) if name.startswith("kuramoto_")]
