"""What a study is asked to do, and how."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from tokeneq.errors import InputError, require_one_of
from tokeneq.formulation.limits import FORMULATIONS
from tokeneq.io.economies.layout import Layout, layout_of
from tokeneq.io.tables.writing import FORMATS
from tokeneq.solvers.joint.routes.interface import Options
from tokeneq.solvers.methods import METHODS
from tokeneq.studies.scenario import Scenario


@dataclass(frozen=True)
class StudyOptions(Layout):
    """The keywords that `batch` and `sweep` share, with those that describe the tables."""

    out: str | Path | None = None  # with a folder, the same call resumes
    jobs: int = 1  # worker processes; -1 for one per core
    scheduler: str | None = None
    method: str = "auto"
    formulation: str = "compact"
    time_limit: float = 600.0  # seconds for each scenario
    ipopt_options: Options = field(default_factory=dict)
    format: str = "csv"
    decimal: str | None = None
    encoding: str | None = None
    progress: Callable[[int, int], None] | None = None  # given the number finished, and of all
    ipopt_executable: str | Path | None = None  # on a cluster, its path on the workers

    @property
    def layout(self) -> Layout:
        return layout_of(vars(self))

    def __post_init__(self) -> None:
        require_one_of("method", self.method, METHODS)
        require_one_of("formulation", self.formulation, FORMULATIONS)
        require_one_of("format", self.format, FORMATS)
        if (self.jobs < 1 and self.jobs != -1) or not 0 < self.time_limit < 1e6:
            raise InputError(
                "jobs must be 1 or more (or -1), and time_limit from 0 to 1e6 seconds."
            )


class Sample(NamedTuple):
    """The first `size` scenarios are a random sample. Any others serve the Sobol indices."""

    size: int
    indexed: list[str]  # the parameters that get an index


class Plan(NamedTuple):
    """The scenarios of a study, made as they are needed."""

    scenario_at: Callable[[int], Scenario]
    size: int
    order: Iterable[int]  # in which the places are solved
    headings: list[str]  # of the cells that describe a scenario
    record: Mapping[str, Any]
    inputs: Mapping[str, str]  # hashes of the files that are known beforehand
    drawn: list[str]  # the parameters of a sweep's figure
    sample: Sample | None = None
