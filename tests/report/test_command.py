import re

from support import DATA, PAPER, run


def test_the_report_is_self_contained(tmp_path):
    path = tmp_path / "page.html"
    assert run("report", DATA / "many-goods" / "port", "--out", path).exit_code == 0
    page = path.read_text()
    headings = ["Prices", "Balance sheets", "Trades", "Welfare", "Figures", "Residuals"]
    assert re.findall("<h2>(.*)</h2>", page) == headings
    assert re.findall(r'(?:src|href)="(\w+)', page) == ["data"] * 3
    assert run("report", PAPER, "--tax-rate", 1.5, "--out", path).exit_code == 3
    assert "No monetary equilibrium (proved)" in path.read_text()
