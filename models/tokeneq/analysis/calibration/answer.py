"""What a calibration returns."""

from dataclasses import dataclass, field

import pandas as pd

from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.result import Equilibrium


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The fitted `economy`, and the `result` of solving it, which is the observation.

    `notes` tells every assumption and every change to the data. `weight_bounds` lists the weights
    that the observation only bounds. `income_elasticities` has, by good, those given and those
    fitted, and the share of consumption that is subsistence. `left_out` names the households that
    are not in the economy.
    """

    economy: Economy
    result: Equilibrium
    weight_bounds: pd.DataFrame
    notes: tuple[str, ...]
    income_elasticities: pd.DataFrame = field(default_factory=pd.DataFrame)
    left_out: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return "\n".join(
            [f"Calibrated weights\n{self.economy.weights.to_string(max_rows=12)}", *self.notes]
        )
