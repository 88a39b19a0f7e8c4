import pytest
from hypothesis import HealthCheck, settings

import tokeneq

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=12,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def same_ipopt_everywhere(monkeypatch):
    monkeypatch.setenv("TOKENEQ_IPOPT", "library")


@pytest.fixture(autouse=True)
def same_width_everywhere(monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)


@pytest.fixture(scope="session")
def paper():
    return tokeneq.example("paper/tokens")


@pytest.fixture(scope="session")
def solved(paper):
    return tokeneq.solve(paper, "ipopt", ipopt_executable="library")
