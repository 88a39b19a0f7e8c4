"""What a fitted economy remembers of its calibration."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class CalibrationRecord:
    """An economy's `calibration`. It stays with every variant, and is saved with the tables.

    Attributes:
        notes: What was assumed in fitting, and what was changed in the data.
        policy: The tax, tokens and transfers under which the data were observed, as arguments of
            `Economy`. It is empty if there were none.
    """

    notes: tuple[str, ...]
    policy: Mapping[str, Any] = field(default_factory=dict)
