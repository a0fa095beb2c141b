import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None,
    suppress_health_check=[HealthCheck.too_slow],
)  # fmt: skip
settings.load_profile("seeded")


@pytest.fixture
def public_data():
    """The folder of public files with known answers, which the project does not hold."""
    folder = os.environ.get("PRICEWISE_TEST_DATA")
    if not folder:
        pytest.skip("PRICEWISE_TEST_DATA is not set")
    return Path(folder)
