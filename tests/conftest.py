"""Property tests are seeded and quick. `--hypothesis-profile long` draws many more."""

import os
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, Phase, settings

from tests.discards import few_discards

# Tests run in parallel processes, so BLAS threads would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Which kernels a test uses must not depend on the tests before it.
os.environ.setdefault("CONICGAUSS_COMPILE", "1")

common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=12, derandomize=True, **common)
# Shrinking would repeat slow solves thousands of times.
settings.register_profile(
    "long", max_examples=400, phases=[Phase.generate], print_blob=True, **common
)
settings.load_profile("quick")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    """The longest tests come last, and would otherwise queue on one worker."""
    from xdist.scheduler import WorkStealingScheduling

    return WorkStealingScheduling(config, log)


@pytest.hookimpl(wrapper=True, trylast=True)
def pytest_runtest_call():
    with few_discards():
        return (yield)


@pytest.fixture
def follow():
    """Follow a plan with these choices for the rest of the test."""
    from conicgauss.plan import Plan, following  # NumPy must not load before BLAS is limited

    with ExitStack() as plans:
        yield lambda **choices: plans.enter_context(following(Plan(**choices)))
