"""How uncertain parameters carry through to the outcomes: quantiles, and Sobol's indices."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats
from tokeneq.errors import InputNote
from tokeneq.studies.journal import Journal
from tokeneq.studies.options import Sample
from tokeneq.studies.outcomes import outcome_blocks

_LEVELS = {"min": 0, "q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95, "max": 1}
_INDICES = ("first_order", "first_order_error", "total_order", "total_order_error")
_RESAMPLES = 100
# An outcome that varies by less than these does so only by the solver's rounding.
_RELATIVE_NOISE, _NOISE = 1e-7, 1e-12


def uncertainty_tables(sample: Sample, log: Journal) -> dict[str, pd.DataFrame]:
    quantiles, indices = [], list[dict[str, Any]]()
    for names, table in outcome_blocks(log):
        quantiles += [
            {"outcome": name, **_spread(values[: sample.size])}
            for name, values in zip(names, table, strict=True)
        ]
        indices += _index_rows(names, table, sample.indexed)
    _note_gaps(log, sample)
    tables = {
        "quantiles": pd.DataFrame(quantiles, None, ["outcome", "points", "mean", "sd", *_LEVELS])
    }
    if sample.indexed:
        tables["indices"] = pd.DataFrame(indices, None, ["outcome", "parameter", *_INDICES])
    return tables


def _spread(values: Floats) -> dict[str, float]:
    values = values[np.isfinite(values)]
    if not len(values):
        return {"points": 0, "mean": np.nan}
    levels = dict(zip(_LEVELS, np.quantile(values, list(_LEVELS.values())), strict=True))
    deviation = float(values.std(ddof=1)) if len(values) > 1 else np.nan
    return {"points": len(values), "mean": float(values.mean()), "sd": deviation, **levels}


def _index_rows(names: list[str], table: Floats, parameters: list[str]) -> Iterator[dict[str, Any]]:
    if not parameters:
        return
    usable = np.ptp(table, axis=1) > _RELATIVE_NOISE * np.abs(table).max(axis=1) + _NOISE
    figures = np.full((len(_INDICES), len(names), len(parameters)), np.nan)
    if usable.any():
        samples = table[usable].reshape(usable.sum(), len(parameters) + 2, -1).swapaxes(0, 1)
        size, random = samples.shape[2], np.random.default_rng(0)
        draws = [_sobol(samples[..., random.integers(size, size=size)]) for _ in range(_RESAMPLES)]
        figures[0::2, usable], figures[1::2, usable] = _sobol(samples), np.std(draws, axis=0)
    for name, of_outcome in zip(names, figures.transpose(1, 2, 0), strict=True):
        for parameter, values in zip(parameters, of_outcome, strict=True):
            cells = dict(zip(_INDICES, values, strict=True))
            yield {"outcome": name, "parameter": parameter, **cells}


def _sobol(samples: Floats) -> Floats:
    """First-order and total indices by outcome and parameter, from Saltelli's samples."""
    from scipy.stats import sobol_indices

    first, second, *mixed = samples.copy()  # SciPy centres them in place
    with np.errstate(all="ignore"):
        found = sobol_indices(
            func={"f_A": first, "f_B": second, "f_AB": np.array(mixed)}, n=samples.shape[2]
        )
    return np.reshape([found.first_order, found.total_order], (2, len(first), len(mixed)))


def _note_gaps(log: Journal, sample: Sample) -> None:
    solved = [bool(labels) for _, labels, _ in log.numbers("prices")]
    if not all(solved):
        warnings.warn(
            f"{solved.count(False):,} of the {len(solved):,} points gave no equilibrium. The "
            "quantiles are over the others only."
            + " Sobol indices need every point, so they are left empty: narrow the ranges."
            * bool(sample.indexed),
            InputNote,
            stacklevel=5,
        )
