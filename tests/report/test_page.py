import json
import os
import re
import shutil
import subprocess
from html import escape, unescape
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from pypower.api import runpf
from pypower.idx_brch import BR_STATUS, PF, PT, QF, QT, RATE_A
from pypower.idx_bus import VM, VMIN
from pypower.idx_gen import QMAX

import kuramoto_plugin as kp
import simulator
from kuramoto_plugin.cases import write_case
from kuramoto_plugin.cli import main
from kuramoto_plugin.report import write_report
from tests.oracles import DATA, QUIET, make_case, scaled

HOSTILE = "</td><script>document.title = 'ran'</script><img src=x> & $x$"

VALLEY = Path(__file__).parents[2] / "examples" / "valley"

MEASURE = """<meta charset="utf-8"><script>onload = () => {
  const found = {};
  for (const frame of document.querySelectorAll("iframe")) {
    const page = frame.contentDocument, root = page.documentElement;
    found[frame.name] = {
      fits: root.scrollWidth <= root.clientWidth,
      drawn: [...page.images].every(image => image.naturalWidth > 0),
      rows: new Set([...page.querySelectorAll(".answers > div")].map(card => card.offsetTop)).size,
      compact: [...page.querySelectorAll("tr")].every(row => row.offsetHeight < 60),
      sign: page.querySelector(".headline").textContent[0],
    };
  }
  document.documentElement.textContent = JSON.stringify(found);
}</script>"""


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


def ring(load=40.0):
    """Four buses in a ring, each of whose branches can carry all the load."""
    buses = [(1, 3, 0, 0), *((number, 1, load / 2, 5) for number in (2, 3, 4))]
    return make_case(buses, [(1, 0)], [(k, k % 4 + 1, 0.005, 0.05) for k in (1, 2, 3, 4)])


def headline(case, tmp_path, **options):
    write_report(case, tmp_path / "page.html", **options)
    page = (tmp_path / "page.html").read_text("utf-8")
    return unescape(re.search(r'class="headline \w+">(.*)</p>', page)[1])


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder, insecure = tmp_path_factory.mktemp("pages"), kp.load_case("case39")
    insecure["bus_name"] = [HOSTILE] * 39
    cases = {
        "secure": (ring(), None),
        "insecure": (insecure, None),
        "unsolved": (scaled("case9", 2.8), None),
        "named": (DATA / "faults/grids/fixed_q.raw", None),
        "large": ("case9241pegase", range(100, 104)),
    }
    for name, (case, outages) in cases.items():
        write_report(case, folder / f"{name}.html", ac=True, outages=outages)
    return {name: folder / f"{name}.html" for name in cases}


def test_the_page_in_chromium(pages, tmp_path):
    run = browse(pages["insecure"], "--dump-dom")
    assert "Content Security Policy" not in run.stderr  # nothing tried to load or to run
    assert "<script" not in run.stdout
    assert re.findall(r'(?:src|href)="(.{15})', run.stdout) == ["data:image/png;"] * 3
    for expected in (
        HOSTILE,
        "Every angle is within 45°",
        "branch 35 (21–22)",
        "confirms the verdict",
    ):
        assert expected in text_of(run.stdout)

    browse(pages["secure"], f"--screenshot={tmp_path / 'page.png'}", "--window-size=1100,2400")
    pixels = imread(tmp_path / "page.png")[..., :3]
    for colour in ("087f5b", "c000c0"):  # the banner of a good verdict; the critical cut
        distances = np.abs(255 * pixels - list(bytes.fromhex(colour))).max(axis=-1)
        assert (distances < 40).sum() > 20


def test_every_kind_of_page_fits_a_phone_and_a_desk(pages, tmp_path):
    frames = "".join(
        f'<iframe name="{name} {width}" width={width} srcdoc="{escape(page.read_text("utf-8"))}">'
        "</iframe>"
        for name, page in pages.items()
        for width in (360, 1200)
    )
    (tmp_path / "frames.html").write_text(frames + MEASURE, "utf-8")
    found = json.loads(text_of(browse(tmp_path / "frames.html", "--dump-dom").stdout))
    compact = {name for name, page in found.items() if page.pop("compact")}
    assert compact >= {"secure 360", "large 360"}  # which have no long names to wrap
    signs = {"secure": "✓", "insecure": "✗", "unsolved": "✗", "named": "✗", "large": "✗"}
    assert found == {
        f"{name} {width}": {"fits": True, "drawn": True, "rows": rows, "sign": sign}
        for name, sign in signs.items()
        for width, rows in ((360, 5), (1200, 2))
    }


def test_the_answers_are_those_of_the_grid(pages):
    """2.135 is case39's known limit; the flow and the voltage are PYPOWER's."""
    case = kp.load_case("case39")
    base = runpf(case, QUIET)[0]
    case["branch"][34, BR_STATUS] = 0
    flows = [
        max(np.hypot(*solved["branch"][37, ends]) for ends in ([PF, QF], [PT, QT]))
        for solved in (runpf(case, QUIET)[0], base)
    ]
    text = " ".join(text_of(pages["insecure"].read_text("utf-8")).split())
    assert "2.135 without reactive limits" in text
    assert f"{flows[0]:.1f} MVA 600.0 MVA {flows[1]:.1f} MVA branch 35 (21–22)" in text
    assert f"{base['bus'][:, VM].max():.4f} p.u. at bus 36" in text
    assert not re.search(r"\b1 (outages|limits|voltages|units|branches)", text)


def test_the_headline_takes_the_worst_answer(tmp_path):
    assert headline(ring(), tmp_path, ac=True).startswith("✓ Secure: ")
    assert headline(ring(), tmp_path).endswith("closer look: the outages were not solved in AC.")
    assert headline(ring(), tmp_path, ac=True, outages="N-0").endswith("no outage was studied.")
    assert headline(ring(70), tmp_path, ac=True, outages=[0]).endswith(": 1 of 1 outage breaks it.")


def test_no_all_clear_rests_on_unlimited_reactive_power(tmp_path):
    """Holding bus 2 at 1 p.u. takes 10.1 MVAr over both lines, and 20.9 MVAr over one."""
    case = make_case([(1, 3, 0, 0), (2, 2, 100, 0)], [(1, 0), (2, 0)], [(1, 2, 0, 0.4)] * 2)
    case["branch"][:, RATE_A], case["bus"][:, VMIN], case["gen"][1, QMAX] = 500, 0.99, 11
    assert not kp.contingencies(case, ac=True).new_violation.any()
    assert headline(case, tmp_path, ac=True).endswith("outages break it with reactive limits.")
    case["gen"][1, QMAX] = 9
    assert headline(case, tmp_path, ac=True).endswith("look: units exceed their reactive limits.")


def test_an_unstable_steady_state_is_no_all_clear(tmp_path):
    """A capacitor that outweighs its long line makes the two ends repel each other."""
    buses = [(number, 3 if number == 1 else 1, 0.1, 0) for number in range(1, 13)]
    branches = [(k, k + 1, 0, -0.3 if k == 6 else 0.01) for k in range(1, 12)]
    case = make_case(buses, [(1, 0)], branches)
    case["branch"][:, RATE_A] = 500
    assert "steady state is unstable" in headline(case, tmp_path, outages="N-0")


def test_what_could_not_be_checked_is_no_all_clear(tmp_path):
    case = ring()
    case["branch"][:, RATE_A] = 0
    assert headline(case, tmp_path, ac=True, outages=[0]).endswith(
        "no branch has a rating to check."
    )
    case = tmp_path / "private folder" / "mixed.mat"
    case.parent.mkdir()
    write_case(ring() | {"bus3p": np.ones((1, 9))}, case)
    with pytest.warns(kp.CaseWarning, match="bus3p"):
        assert "read with 1 warning" in headline(case, tmp_path, ac=True, outages=[0])
    assert re.search("<li>mixed.mat: .*bus3p", (tmp_path / "page.html").read_text("utf-8"))


def islanded():
    case = kp.load_case("case14")
    case["branch"][[11, 18], BR_STATUS] = 0
    return case


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (islanded(), ["islanded", "bus 12", "Not screened"]),
        (
            scaled("case9", 2.8),
            ["No AC solution", "of this load and generation does", "Not screened"],
        ),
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


def test_the_command_solves_outages_in_ac_with_the_options_given(kuramoto, tmp_path):
    page, options = (
        tmp_path / "page.html",
        ["--q-limits", "--pickup", "shared", "--voltage-drop", 0.03],
    )
    status, out, _ = kuramoto("report", "case9", "-o", page, *options, "--top", 3, "--json")
    alone = kuramoto("contingencies", "case9", "--ac", *options, "--top", 3, "--json")[1]
    document = json.loads(out)
    assert (status, document["level"]) == (0, "broken")  # the status is that of `screen`
    assert document["contingencies"]["worst"] == json.loads(alone)["worst"]
    status, _, err = kuramoto("report", "case9", "-o", page, "--no-ac", *options)
    assert (status, "--q-limits" in err) == (2, True)


@pytest.mark.parametrize("name", ["case9.m", "missing/report.html"])
def test_a_bad_output_is_refused(tmp_path, name):
    assert main(["report", "case9", "-o", str(tmp_path / name)]) == 2
    assert not any(tmp_path.iterdir())


def page_of(case, tmp_path, **options):
    write_report(case, tmp_path / "page.html", ac=True, **options)
    return (tmp_path / "page.html").read_text("utf-8")


def test_every_broken_limit_is_listed_before_any_plot(pages):
    page = pages["insecure"].read_text("utf-8")
    found = kp.contingencies("case39", ac=True).violations
    limits = {*zip(found.kind, found.row, found.value > found.limit, strict=True)}
    opening = page[: page.index("<h2>Outages")]
    assert len(limits) > 15
    assert opening.count("<tr>") - 1 == len(limits)
    assert "<img" not in opening


def test_room_is_not_green_beside_outages_that_break_the_grid(pages):
    def card(name):
        page = pages[name].read_text("utf-8")
        return re.search(r'<div class="(\w+)"><h2>How much more.*?</div>', page, re.DOTALL)

    assert (card("secure")[1], card("insecure")[1]) == ("well", "neutral")
    assert "This ignores the outages" in card("insecure")[0]


def test_without_machines_stability_is_not_assessed_or_drawn(pages):
    page = pages["secure"].read_text("utf-8")
    assert re.search(r"✓ Secure: .* Stability was not assessed\.</p>", page)
    assert "<img" not in page[page.index("<h2>Stability") : page.index("<h2>The network")]


def test_with_machines_the_page_has_their_clearing_times_and_worst_swing(tmp_path):
    files = VALLEY.with_suffix(".raw"), VALLEY.with_suffix(".dyr"), VALLEY.with_suffix(".con")
    page = page_of(files[0], tmp_path, dynamics=files[1], outages=files[2], remedies=False)
    section = page[page.index("<h2>Stability") : page.index("<h2>The network")]
    shortest = simulator.stability(*files, clearing_times=True).clearing_time.min()
    assert int(re.search(r">(\d+) ms<", section)[1]) == pytest.approx(1000 * shortest, abs=3)
    assert "<img" in section
    assert "not assessed" not in page


def test_the_page_gives_the_redispatch_and_the_fixes(pages):
    text = " ".join(text_of(pages["insecure"].read_text("utf-8")).split())
    assert f"raises {kp.redispatch('case39').raised_mw:.0f} MW" in text
    assert "Fixes for branch 35" in text


def test_the_page_tells_what_moved_and_what_was_monitored_and_skipped(tmp_path, write):
    listed = write("list.csv", "label,from,to,circuit\nfirst,1,2,1\ngone,1,9,1\n")
    options = {"controls": "all", "monitor": kp.Subsystem(buses=[2]), "skip_unknown": True}
    with pytest.warns(kp.CaseWarning, match="no bus 9"):
        page = page_of(
            DATA / "faults/controls/continuous_shunt.raw", tmp_path, outages=listed, **options
        )
    assert "to 33.2 MVAr" in page
    assert "Only these are monitored: 2 branches, 1 bus" in page
    assert "Skipped, and so not studied" in page
    assert "✓ Secure" not in page


def test_control_characters_do_not_reach_the_page(tmp_path):
    outage = kp.Outage([0], label="a\x1b[31m\x00b\u202ec")
    page = page_of(ring(70) | {"bus_name": ["x\x07y\x9b"] * 4}, tmp_path, outages=[outage])
    assert "a [31m b c" in page
    assert {char for char in page if not char.isprintable()} <= {"\n", "\xa0"}


def test_a_row_of_the_terminal_leads_with_what_it_breaks(kuramoto):
    out = kuramoto("contingencies", "case118", "--ac", "--top", 6)[1]
    table = kp.contingencies("case118", ac=True)
    rows, usual = out.splitlines()[-6:], np.degrees(np.median(table.max_angle))
    assert all("voltage at" in row and "synchronized" not in row for row in rows)
    assert f"{usual:.1f}°" not in out
