"""A disk that fills up gives one clear error, and costs nothing that was there."""

import errno
import gc
import itertools
import os
import sys
import tempfile

import pytest

import tokeneq
from support import PAPER, run
from tokeneq import InputError


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_an_earlier_result_survives_whichever_file_fails(solved, tmp_path, monkeypatch, format):
    tokeneq.write_result(solved, tmp_path)
    before = contents(tmp_path)
    for room in itertools.count():
        files = itertools.count()

        def synchronise(_, files=files, room=room):
            if next(files) >= room:
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", synchronise)
        try:
            tokeneq.write_result(solved, tmp_path, format)
            break
        except InputError as error:
            assert "No space left" in str(error)
            assert contents(tmp_path) == before
    assert room >= 3


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("room", [0, 2000, 20_000])
def test_no_traceback_when_a_write_is_cut_short(tmp_path, monkeypatch, format, room):
    resource = pytest.importorskip("resource")
    result = tokeneq.demand(tokeneq.generate_economy(100, 10, 0), [1.0] * 10)
    stray, limits = [], resource.getrlimit(resource.RLIMIT_FSIZE)
    gc.collect()
    monkeypatch.setattr(sys, "unraisablehook", stray.append)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        with pytest.raises(InputError, match=r"Cannot write.*File too large"):
            tokeneq.write_result(result, tmp_path, format)
        gc.collect()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (stray, contents(tmp_path)) == ([], {})


def test_the_answer_is_still_shown(tmp_path, monkeypatch):
    def synchronise(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", synchronise)
    done = run("solve", PAPER, "--out", tmp_path, "--format", "xlsx")
    assert done.exit_code == 2
    assert "2.075" in done.stdout
    assert "No space left on device" in done.stderr
