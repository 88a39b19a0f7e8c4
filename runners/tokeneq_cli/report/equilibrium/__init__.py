"""The report of one economy: its equilibrium, its several equilibria, or why it has none."""
