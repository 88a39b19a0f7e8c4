"""Each kind of page, as the command writes it and as Chromium shows it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import tokeneq
from report_text import shares_in
from support import DATA, PAPER, run
from tokeneq.report.page import pictures

pytestmark = pytest.mark.slow

LAYOUT_FAULTS = (Path(__file__).parent / "layout_faults.js").read_text()
PHONE, DESKTOP, A4_TEXT = 360, 1280, 680
NAMES = [
    "<script>alert(1)</script>",
    "W" * 90,
    "\"'><img src=x onerror=alert(1)>",
    "</style>{{ 7 * 7 }} $x^2$ &amp;",
    "東京都 مزارع 12",
]


@pytest.fixture(scope="module")
def tab(browser):
    opened = browser.new_page()
    opened.mishaps = mishaps = []
    opened.on("console", lambda message: mishaps.append(message.text))
    opened.on("pageerror", mishaps.append)
    opened.on("dialog", lambda dialog: (mishaps.append("a script ran"), dialog.dismiss()))
    opened.on("request", lambda one: one.url.startswith("data:") or mishaps.append(one.url))
    return opened


@pytest.fixture(autouse=True)
def fewer_figures(monkeypatch):
    """A long run of figures differ only in their measure, so two stand for them."""

    def some(drawings):
        chosen = drawings if len(drawings) < 4 else [drawings[0], drawings[-1]]
        drawn = pictures(chosen)
        assert len(drawn) == len(chosen)
        return drawn

    monkeypatch.setattr("tokeneq.report.page.pictures", some)


def read(tab, folder, *arguments):
    """The findings by topic, once the page has been found sound at every width."""
    path = folder / "page.html"
    assert run("report", *arguments, "--out", path).exit_code == 0
    tab.mishaps.clear()
    tab.goto(path.as_uri())
    for media, width in (("print", A4_TEXT), ("screen", PHONE), ("screen", DESKTOP)):
        tab.emulate_media(media=media)
        tab.set_viewport_size({"width": width, "height": 800})
        assert tab.evaluate(LAYOUT_FAULTS) == [], (media, width)
    assert tab.mishaps == [path.as_uri()]  # the page itself, and nothing else
    assert tab.locator("script, img:not(figure > img)").count() == 0
    assert tab.locator("img").count()
    headings = tab.locator("h2").all_inner_texts()
    assert (headings[0], headings[-1]) == ("Findings", "The solver")
    topics, texts = (tab.locator(f".findings {tag}").all_inner_texts() for tag in ("dt", "dd"))
    return dict(zip(topics, texts, strict=True))


def test_the_layout_check_can_fail(tab):
    tab.set_viewport_size({"width": PHONE, "height": 800})
    cells = "<td>1234567890</td>" * 8 + "<td hidden>9</td>"
    tab.set_content(f"<table><thead hidden><tr>{cells}</thead><tbody><tr>{cells}</table><img>")
    kinds = {fault.partition(":")[0] for fault in tab.evaluate(LAYOUT_FAULTS)}
    assert kinds >= {"the page scrolls sideways", "hidden", "has no heading", "not drawn"}


def test_an_economy_with_awkward_names(tab, tmp_path):
    owned = np.random.default_rng(0).lognormal(0, 1.5, (30, 5))
    traders = [*NAMES, *map(str, range(25))]
    economy = tokeneq.Economy(
        owned, tax_rate=0.15, tokens=1, traders=traders, goods=NAMES, group=NAMES * 6
    )
    tokeneq.write_economy(economy, folder := tmp_path / "&lt;i'")
    read(tab, tmp_path, folder, "--method", "newton")
    assert tab.locator("h1").inner_text() == folder.name
    assert set(NAMES) <= set(tab.locator("tbody th").all_inner_texts())


def test_several_periods(tab, tmp_path):
    found = read(tab, tmp_path, DATA / "periods" / "two-weeks", "--method", "newton")
    assert "week 1" in found["Over time"]


def test_a_sweep_past_the_critical_rate(tab, tmp_path, paper):
    rates, out = [0.1, 0.5, 1.2], tmp_path / "study"
    tokeneq.sweep(paper, {"tax_rate": rates}, out=out, figure_formats=[])
    found = read(tab, tmp_path, out)
    ends = (tokeneq.solve(paper.replace(tax_rate=rate), "newton") for rate in rates[:2])
    losses = [tokeneq.compare(result).welfare_loss for result in ends]
    assert shares_in(found["Welfare loss"]) == approx([*losses, *rates[:2]], 6e-3)
    assert shares_in(found["None exists (proved)"]) == approx([1.2, 1.1407])
    assert "None was found" not in found
    assert "'C' lose throughout" in found["Who gains and loses"]


def test_a_batch_with_failures(tab, tmp_path):
    scenarios = {
        "scenario": NAMES[:4],
        "economy": [PAPER, PAPER, DATA / "many-goods" / "village", NAMES[0]],
        "tax_rate": [0.5, 1.5, None, None],
    }
    tokeneq.batch(pd.DataFrame(scenarios), out=tmp_path / "study")
    found = read(tab, tmp_path, tmp_path / "study")
    assert found["Trade lost"].endswith(f"in '{NAMES[0]}'.")
    assert NAMES[1] in found["None exists (proved)"]
    assert NAMES[3] in found["Invalid input"]


def test_a_trace_with_folds(tab, tmp_path):
    settings = tokeneq.example("hard/three-equilibria").settings()
    economy = tokeneq.Economy(**settings | {"traders": [NAMES[2], "t2"]})
    traced = tokeneq.trace(economy, {f"endowment[{NAMES[2]},g1]": (0.99, 1.01)}, kinks=False)
    traced.write(tmp_path / "trace", figure_formats=[])
    found = read(tab, tmp_path, tmp_path / "trace")
    assert "Between 0.99775789 and 1.0022471 the economy therefore has at least 3" in found["Folds"]
    assert "unstable" in found["Stability"]
    assert "Welfare loss" not in found
