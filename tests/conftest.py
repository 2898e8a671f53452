import os

import collector  # noqa: F401
import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def quick_disk(monkeypatch):
    """For tests that write hundreds of checkpoints. Only a power cut could tell the difference."""
    monkeypatch.setattr(os, "fsync", os.fstat)
