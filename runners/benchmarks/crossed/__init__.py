"""Small seeded economies that cross every feature, with an equilibrium planted or without."""

from benchmarks.crossed.planted import planted_economy
from benchmarks.crossed.unplanted import unplanted_economy

__all__ = ["planted_economy", "unplanted_economy"]
