"""Figures. Each function returns a matplotlib Figure, and none touches pyplot's global state."""

from tokeneq.arguments import guarded
from tokeneq.plots.budgets import budget_set
from tokeneq.plots.comparisons import gains, price_comparison
from tokeneq.plots.edgeworth import edgeworth_curves, edgeworth_lens, edgeworth_solution
from tokeneq.plots.markets import clearing_curves, excess_demand_contours
from tokeneq.plots.movements import moves
from tokeneq.plots.periods import period_paths
from tokeneq.plots.positions import trade_map
from tokeneq.plots.studies import study_figure, sweep_figure
from tokeneq.plots.traces import trace_figure
from tokeneq.plots.winners import incidence_figure

__all__ = [
    "budget_set",
    "clearing_curves",
    "edgeworth_curves",
    "edgeworth_lens",
    "edgeworth_solution",
    "excess_demand_contours",
    "gains",
    "incidence_figure",
    "moves",
    "period_paths",
    "price_comparison",
    "study_figure",
    "sweep_figure",
    "trace_figure",
    "trade_map",
]

globals().update({name: guarded(globals()[name], __name__) for name in __all__})
