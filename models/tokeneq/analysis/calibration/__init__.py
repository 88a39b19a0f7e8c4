"""Finding the tastes and the money that make an observation an equilibrium."""

from tokeneq.analysis.calibration.answer import Calibration
from tokeneq.analysis.calibration.fitting import calibrate

__all__ = ["Calibration", "calibrate"]
