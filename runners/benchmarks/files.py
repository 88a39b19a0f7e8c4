"""Reading and writing CSV, against bare Arrow on the same tables.

python -m benchmarks.files [--traders 100000] [--goods 100] [--cpu]
"""

import shutil
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np
import pyarrow as pa
from pyarrow import csv

import tokeneq
from benchmarks.measure import goal, timed

_Work = Callable[[], object]


def _long_copy(economy: tokeneq.Economy, wide: Path, long: Path) -> None:
    shutil.copytree(wide, long, ignore=shutil.ignore_patterns("endowments.*", "preferences.*"))
    traders, goods = np.indices(economy.shape[1:]).reshape(2, -1)
    names = {
        "trader": pa.array(economy.traders.tolist()).take(traders),
        "good": pa.array(economy.goods.tolist()).take(goods),
    }
    for name, heading, frame in (
        ("endowments", "quantity", economy.endowments),
        ("preferences", "weight", economy.weights),
    ):
        csv.write_csv(pa.table(names | {heading: frame.to_numpy().ravel()}), long / f"{name}.csv")


def _bare_read(folder: Path) -> dict[str, pa.Table]:
    return {file.name: csv.read_csv(file) for file in folder.glob("*.csv")}


def _bare_write(tables: dict[str, pa.Table], folder: Path) -> None:
    folder.mkdir()
    for name, table in tables.items():
        csv.write_csv(table, folder / name)


def _race(what: str, ours: _Work, bare: _Work, most: float, cpu: bool, out: Path) -> None:
    """The two take turns, and the fastest of three runs counts."""

    def seconds(work: _Work) -> float:
        shutil.rmtree(out, ignore_errors=True)
        began = time.process_time()
        elapsed = timed(work)[0]
        return time.process_time() - began if cpu else elapsed

    mine, arrows = np.min([(seconds(ours), seconds(bare)) for _ in range(3)], axis=0)
    goal(f"{what}, {mine:.2f} s against {arrows:.2f} s in Arrow", mine / arrows, at_most=most)


@click.command()
@click.option("--traders", default=100_000)
@click.option("--goods", default=100)
@click.option("--cpu", is_flag=True, help="Count processor time, on a busy machine.")
def main(traders: int, goods: int, cpu: bool) -> None:
    economy = tokeneq.generate_economy(traders, goods)
    with tempfile.TemporaryDirectory() as scratch:
        wide, long, out = (Path(scratch, name) for name in ("wide", "long", "out"))
        race = partial(_race, cpu=cpu, out=out)
        tokeneq.write_economy(economy, wide)
        _long_copy(economy, wide, long)
        for folder in (wide, long):
            read = partial(tokeneq.read_economy, folder)
            if not (read().endowments.equals(economy.endowments)):
                raise SystemExit(f"The {folder.name} form was read as another economy.")
            race(f"reading the {folder.name} form", read, partial(_bare_read, folder), 2.5)
            shutil.rmtree(folder)
        result = tokeneq.solve(economy, "newton")

        def write() -> None:
            tokeneq.write_result(replace(result), out)  # a copy, which has computed no table yet

        write()
        race("writing the result", write, partial(_bare_write, _bare_read(out), out), 1.5)


if __name__ == "__main__":
    main()
