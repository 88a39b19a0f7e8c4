"""Figures. Each function returns a matplotlib Figure, and none touches pyplot's global state."""

from tokeneq.arguments import guarded
from tokeneq.plots.choices import budget_set, moves, trade_map
from tokeneq.plots.deciles import decile_figure
from tokeneq.plots.edgeworth import edgeworth_curves, edgeworth_lens, edgeworth_solution
from tokeneq.plots.firms import firms_figure
from tokeneq.plots.markets import clearing_curves, excess_demand_contours, period_paths
from tokeneq.plots.studies import study_figure, sweep_figure, trace_figure
from tokeneq.plots.welfare import gains, incidence_figure, price_comparison

__all__ = [
    "budget_set",
    "clearing_curves",
    "decile_figure",
    "edgeworth_curves",
    "edgeworth_lens",
    "edgeworth_solution",
    "excess_demand_contours",
    "firms_figure",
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
