"""Figures. Each function returns a matplotlib Figure, and none touches pyplot's global state."""

from tokeneq.arguments import guarded
from tokeneq.plots.choices import budget_set, moves
from tokeneq.plots.edgeworth import edgeworth_curves, edgeworth_lens, edgeworth_solution
from tokeneq.plots.many_goods import gains, period_paths, price_comparison, trade_map
from tokeneq.plots.markets import clearing_curves, excess_demand_contours
from tokeneq.plots.studies import sweep_figure
from tokeneq.plots.traces import trace_figure

__all__ = [
    "budget_set",
    "clearing_curves",
    "edgeworth_curves",
    "edgeworth_lens",
    "edgeworth_solution",
    "excess_demand_contours",
    "gains",
    "moves",
    "period_paths",
    "price_comparison",
    "sweep_figure",
    "trace_figure",
    "trade_map",
]

globals().update({name: guarded(globals()[name], __name__) for name in __all__})
