import json
import os
import re
import shutil
import subprocess
from html import unescape

import numpy as np
import pytest
from matplotlib.image import imread
from pypower.idx_brch import BR_STATUS

import kuramoto_plugin as kp
from kuramoto_plugin.cli import main
from kuramoto_plugin.report import write_report
from tests.oracles import make_case, scaled

HOSTILE = "</td><script>document.title = 'ran'</script><img src=x> & $x$"


def text_of(page):
    return unescape(re.sub(r"<[^>]*>", " ", page))


def browse(page, *arguments):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not browser:
        pytest.skip("Chromium is not installed")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"--user-data-dir={page.parent / 'profile'}", "--enable-logging=stderr"]
    command = [browser, *flags, *arguments, page.as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120)


def test_the_page_in_chromium(tmp_path):
    case, page = kp.load_case("case39"), tmp_path / "report.html"
    case["bus_name"] = [HOSTILE] * 39
    write_report(case, page)
    run = browse(page, "--dump-dom")
    assert "Content Security Policy" not in run.stderr  # nothing tried to load or to run
    assert "<script" not in run.stdout
    assert re.findall(r'(?:src|href)="(.{15})', run.stdout) == ["data:image/png;"] * 3
    for expected in (HOSTILE, kp.screen(case).reason, "branch 35 (21–22)", "confirms the verdict"):
        assert expected in text_of(run.stdout)

    browse(page, f"--screenshot={tmp_path / 'page.png'}", "--window-size=1100,1400")
    pixels = imread(tmp_path / "page.png")[..., :3]
    for colour in ("087f5b", "c000c0"):  # the banner of a good verdict; the critical cut
        distances = np.abs(255 * pixels - list(bytes.fromhex(colour))).max(axis=-1)
        assert (distances < 40).sum() > 20


def islanded():
    case = kp.load_case("case14")
    case["branch"][[11, 18], BR_STATUS] = 0
    return case


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (islanded(), ["islanded", "bus 12", "Not screened"]),
        (scaled("case9", 2.8), ["No AC solution", "of this load and generation does", "Not screened"]),
        (scaled("case9", 12), ["no_sync", "can carry at most"]),
        (make_case([(1, 3, 0, 0), (2, 1, 0, 0)], [(1, 0)], [(1, 2, 0, 0.1)]), ["1 islanded"]),
    ],
)
def test_awkward_cases_get_a_page_that_says_why(case, expected, tmp_path):
    write_report(case, tmp_path / "report.html")
    text = text_of((tmp_path / "report.html").read_text("utf-8"))
    assert [phrase for phrase in expected if phrase not in text] == []


def test_the_command(tmp_path, capsys):
    page = tmp_path / "report.html"
    assert main(["report", "case9", "-o", str(page), "--ac", "--gamma", "5", "--json"]) == 1
    document = json.loads(capsys.readouterr().out)
    assert (document["verdict"], document["contingencies"]["count"]) == ("exceeds_gamma", 9)
    assert "lowest V" in page.read_text("utf-8")


@pytest.mark.parametrize("name", ["case9.m", "missing/report.html"])
def test_a_bad_output_is_refused(tmp_path, name):
    assert main(["report", "case9", "-o", str(tmp_path / name)]) == 2
    assert not any(tmp_path.iterdir())
