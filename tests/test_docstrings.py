"""The docstrings from which the API pages are built: each is complete, and its example runs."""

import doctest
import inspect

import pytest

from manual.public import entries, exported, members, published, section

EXPORTED, PUBLISHED = exported(), published()
METHODS = {
    f"{path}.{name}": method
    for path, public in PUBLISHED.items()
    for name, method in members(public).items()
}
FUNCTIONS = {path: one for path, one in PUBLISHED.items() if inspect.isfunction(one)}
CLASSES = {path: one for path, one in PUBLISHED.items() if inspect.isclass(one)}


def arguments(public):
    return [name for name in inspect.signature(public).parameters if name not in ("self", "cls")]


def test_results_are_found_from_the_functions_that_return_them():
    assert {"Calibration", "Comparison", "Incidence"} <= {one.__name__ for one in CLASSES.values()}
    assert {"tokeneq.Economy.replace", "tokeneq.Economy.has_periods"} <= METHODS.keys()


def test_every_argument_is_described():
    constructed = {path: one for path, one in CLASSES.items() if section(one, "Args")}
    assert {
        path: missing
        for path, public in (FUNCTIONS | METHODS | constructed).items()
        if (missing := set(arguments(public)) - set(entries(public, "Args")))
    } == {}


def test_functions_say_what_they_return():
    returning = [path for path, one in FUNCTIONS.items() if one.__annotations__["return"]]
    assert [path for path in returning if not section(FUNCTIONS[path], "Returns")] == []


def test_classes_give_their_arguments_or_attributes():
    assert [
        path
        for path, one in CLASSES.items()
        if not (section(one, "Args") or section(one, "Attributes") or members(one))
        and not issubclass(one, Warning)
    ] == []


def test_every_exported_name_has_an_example():
    assert [path for path, one in EXPORTED.items() if ">>>" not in section(one, "Examples")] == []


@pytest.mark.parametrize("path", PUBLISHED)
def test_examples_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(PUBLISHED[path], path, globs={}):
        runner.run(example)
    assert runner.failures == 0
