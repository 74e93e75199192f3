"""A small file cannot ask for much: it is refused before the memory is taken."""

import gzip
import io
import struct
import tracemalloc
import zipfile
import zlib

import pytest

import kuramoto_plugin as kp
from kuramoto_plugin.files import limits
from kuramoto_plugin.lists.outages import read_outages
from tests.samples import PLAIN_M, PLAIN_OCTAVE, assert_is_plain, mat_bytes


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.m", "x = 1:1e12;", "at most 1,000,000 entries"),
        ("a.m", "x = zeros(1e6, 1e6);", "more than its limit"),
        ("a.m", "x(1e7, 1e7) = 1;", "more than its limit"),
        ("a.m", "x = (1:1e5)' * (1:1e5);", "more than its limit"),
        ("a.m", "x = (1:1e5)' + (1:1e5);", "more than its limit"),
        ("a.m", "x = " + "(" * 10**5, "nested more than 32"),
        ("a.m", "if 1\n" * 10**4, "nested more than 32"),
        ("a.m", "s.a = 1; for k = 1:99, s.a = s; end", "nested more than 32"),
        ("a.py", "a = [0] * 10**12", "only on numbers and arrays"),
        ("a.py", "a = " + "[" * 10**4, "line 1"),
        ("a.py", "a = " + "-" * 10**5 + "1", "not Python that can be read"),
        ("a.mat", PLAIN_OCTAVE.replace("rows: 5", "rows: 5000000000"), "more than its limit"),
    ],
    ids=range(12),
)
def test_refused_without_the_memory(write, name, content, message):
    def load():
        with pytest.raises(kp.InputError, match=message):
            kp.load_case(write(name, content))

    assert peak_bytes(load) < 20e6


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.m", "for i = 1:1e4, for j = 1:1e4, end, end"),
        ("a.m", "x = 'ab'; for k = 1:99, x = [x x]; end"),
        ("a.m", "s.a = 1; for k = 1:30, t = s; s.a = t; s.b = t; end"),
        ("a.py", "a = [1, 1]\n" + "a = [a, a]\n" * 30 + "ppc = {'bus': a}"),
    ],
)
def test_work_that_multiplies_runs_out_of_budget(write, monkeypatch, name, content):
    monkeypatch.setattr(limits, "STEPS", 20_000)
    with pytest.raises(kp.InputError, match="more than its limit"):
        kp.load_case(write(name, content))


@pytest.mark.parametrize(("name", "megabytes"), [("a.m", 256), ("a.raw", 256), ("a.py", 16)])
def test_file_size(tmp_path, name, megabytes):
    with (tmp_path / name).open("wb") as file:
        file.truncate(megabytes * 2**20 + 1)
    with pytest.raises(kp.InputError, match=f"larger than the limit of {megabytes} MB"):
        kp.load_case(tmp_path / name)


def test_a_mat_file_counts_at_its_unpacked_size(write, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    packed = zlib.compress(bytes(2**21))
    content = mat_bytes({}) + struct.pack("=II", 15, len(packed)) + packed
    with pytest.raises(kp.InputError, match="unpacks to more than"):
        kp.load_case(write("a.mat", content))


def zipped(content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.xml", content)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "pack"), [("a.m.gz", gzip.compress), ("a.zip", zipped), ("a.xlsx", zipped)]
)
def test_so_does_an_archive(write, plain, monkeypatch, name, pack):
    def load():
        with pytest.raises(kp.InputError, match="unpacks to more than the limit of 1 MB"):
            read_outages(path, plain) if name == "a.xlsx" else kp.load_case(path)

    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    path = write(name, pack(bytes(2**25)))
    assert peak_bytes(load) < 2**24


def test_an_archive_that_understates_its_size(write, plain):
    content = zipped(bytes(2**25)).replace(struct.pack("<I", 2**25), struct.pack("<I", 100))
    with pytest.raises(kp.InputError, match="damaged"):
        read_outages(write("a.xlsx", content), plain)


def test_gzip_is_read_under_the_suffix_before_it(write):
    assert_is_plain(kp.load_case(write("a.M.gz", gzip.compress(PLAIN_M.encode("utf-16")))))


def test_memory_is_in_proportion_to_the_file(write):
    path = write("a.m", PLAIN_M + "mpc.extra = [\n" + "1.25 2.5 3.75 1000;\n" * 10**5 + "];")
    assert peak_bytes(lambda: kp.load_case(path)) < 10 * path.stat().st_size
