"""An economy where a result is wanted, or the reverse, in every public function."""

import inspect
import pickle
import re
from pathlib import Path
from typing import Any

import pytest

import tokeneq
from tokeneq import InputError, plots

PUBLIC = [getattr(module, name) for module in (tokeneq, plots) for name in module.__all__]


def test_every_function_names_the_mistake_and_the_cure(paper, solved):
    mistakes = {
        "economy": (solved, r"needs an economy .* given a result\. Pass its `\.economy`"),
        "result": (paper, r"needs a result .* given an economy\. Solve the economy first"),
        "comparison": (solved, r"needs a comparison .* Pass compare\(result\)"),
    }
    tried = 0
    for function in filter(inspect.isfunction, PUBLIC):
        if (first := next(iter(inspect.signature(function).parameters), None)) in mistakes:
            wrong, message = mistakes[first]
            with pytest.raises(InputError, match=rf"{function.__name__}\(\) {message}"):
                function(wrong)
            tried += 1
    assert tried > 20


def test_keywords_paths_and_saved_results(paper, solved, tmp_path):
    with pytest.raises(InputError, match="a result as `walrasian`"):
        tokeneq.compare(solved, walrasian=paper.walrasian())
    with pytest.raises(InputError, match=r"read_economy\(path\)"):
        tokeneq.solve("island")
    with pytest.raises(InputError, match="needs a path as `folder`, but was given a result"):
        tokeneq.verify(paper, solved)
    tokeneq.write_result(solved, tmp_path)
    saved = tokeneq.read_result(tmp_path)
    with pytest.raises(InputError, match=r"start=saved\.prices"):
        tokeneq.settle(saved)
    again = tokeneq.solve(paper, "newton", start=saved.prices)
    assert again.prices.tolist() == pytest.approx(saved.prices.tolist())


def test_guarded_functions_can_be_sent_to_other_processes():
    for function in (tokeneq.solve, plots.moves):
        assert pickle.loads(pickle.dumps(function)) is function


@pytest.fixture(scope="module")
def things(paper, solved, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    tokeneq.write_result(solved, folder)
    return {
        "an economy": paper,
        "a result": solved,
        "a comparison": tokeneq.compare(solved),
        "a saved result": tokeneq.read_result(folder),
        "a study": tokeneq.sweep(paper, {"tokens": [6]}, method="newton"),
    }


def test_no_argument_of_any_function_takes_the_wrong_thing(things):
    """Each call names one argument only, so a wrong thing that got past would raise TypeError."""
    right = {"Economy": "an economy", "Equilibrium": "a result", "Allocation": "a result"}
    right |= {"Comparison": "a comparison", "SavedResult": "a saved result", "Study": "a study"}
    tried = 0
    for function in filter(inspect.isfunction, PUBLIC):
        for name, parameter in inspect.signature(function).parameters.items():
            if parameter.annotation in (Any, "Any"):
                continue
            taken = {right.get(word) for word in re.findall(r"\w+", str(parameter.annotation))}
            for called in things.keys() - taken:
                with pytest.raises(InputError, match=rf"as `{name}`, but was given {called}\. \w"):
                    function(**{name: things[called]})
                tried += 1
    assert tried > 500


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda t: tokeneq.solve(t["a comparison"]), "Pass its `.result.economy`"),
        (lambda t: tokeneq.settle(t["a comparison"]), "Pass its `.result`"),
        (lambda t: tokeneq.solve(t["a saved result"]), "does not keep its economy"),
        (lambda t: tokeneq.compare(t["a study"]), "keeps only tables"),
        (lambda t: tokeneq.compare(Path("island")), "given a path. Solve first"),
        (lambda t: tokeneq.solve(t["an economy"], start=t["an economy"]), "result.prices"),
        (lambda t: tokeneq.solve(t["an economy"], start=t["a saved result"]), "its `.prices`"),
        (lambda t: tokeneq.demand(t["an economy"], t["a result"]), "its `.prices`"),
        (lambda t: tokeneq.solve_model(t["an economy"]), "build_model(economy)"),
        (lambda t: tokeneq.Economy(t["a result"]), "endowments must hold only numbers"),
    ],
)
def test_remedies(things, call, remedy):
    with pytest.raises(InputError, match=re.escape(remedy)):
        call(things)
