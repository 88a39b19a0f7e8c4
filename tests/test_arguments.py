"""An economy where a result is wanted, or the reverse, in every public function."""

import inspect
import pickle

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
