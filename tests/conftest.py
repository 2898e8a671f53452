import gc

import matplotlib
import pytest
from hypothesis import settings

gc.set_threshold(50_000, 20, 100)  # compiling makes so many objects that the default is slow
matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
