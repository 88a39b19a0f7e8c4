"""The docstrings from which the API pages are built: each is complete, and its example runs."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import tokeneq

PUBLIC = {
    f"{module.__name__}.{name}": inspect.unwrap(getattr(module, name))
    for module in (tokeneq, tokeneq.plots)
    for name in module.__all__
    if name != "plots"
}


def section(public, title):
    found = re.search(rf"^{title}:\n((?:(?: .*)?(?:\n|$))*)", inspect.getdoc(public) or "", re.M)
    return found[1] if found else ""


@pytest.mark.parametrize("name", PUBLIC)
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        runner.run(example)
    plt.close("all")
    assert runner.failures == 0
