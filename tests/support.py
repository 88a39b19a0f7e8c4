"""What several test modules share."""

import sys
import time
from pathlib import Path

import numpy as np
from click.testing import CliRunner
from hypothesis import strategies as st

import tokeneq
from tokeneq_cli.main import main

ROOT = Path(__file__).parents[1]
DATA = ROOT / "data"
PAPER = DATA / "paper" / "tokens"
PAPER_PRICES = [2.0751911075, 2.0218448574]
COMMAND = [sys.executable, "-m", "tokeneq_cli"]
POUNCE = Path(sys.executable).with_name("pounce")  # an AMPL solver, from a development extra

seeds = st.integers(0, 10**6)


def random_economy(seed, traders=None, goods=None, **changes):
    """Elasticities of 1 or more give gross substitutes, so the equilibrium is unique."""
    random = np.random.default_rng(seed)
    shape = traders or random.integers(3, 7), goods or random.integers(2, 5)
    settings = {
        "endowments": random.lognormal(2, 1.2, shape),
        "weights": random.lognormal(0, 0.5, shape),
        "elasticity": random.uniform(1, 3, shape[0]),
        "count": random.integers(1, 5, shape[0]),
        "tokens": 3.0,
        "tax_rate": 0.0,
    }
    critical = tokeneq.critical_tax_rate(tokeneq.Economy(**settings))
    settings["tax_rate"] = float(min(random.uniform(0.02, 0.3), critical / 2))
    return tokeneq.Economy(**settings | changes)


def chain_of_generations():
    """Each owns two successive goods, and wants the next one too."""
    owns = np.eye(100, 101) + np.eye(100, 101, 1)
    wants = owns + np.eye(100, 101, 2)
    return tokeneq.Economy(50 * owns, wants, utility="cobb-douglas", tax_rate=0, tokens=0)


def run(*arguments):
    """The command, in this process. Any exception that escapes it fails the test."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def write_folder(folder, **tables):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in tables.items():
        data = content if isinstance(content, bytes) else content.encode()
        (folder / f"{name}.csv").write_bytes(data)
    return folder


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the awaited event never came"
        time.sleep(0.02)
