import os
from pathlib import Path

import acoular as ac

import pytest
from hypothesis import settings

SLOW, LONG = (
    set(Path(__file__).with_name(name).read_text().split()) for name in ("slow.txt", "long.txt")
)

#: These run the scripts in examples/, for minutes. Name them to run them, as CI does.
collect_ignore = ["test_benchmarks.py", "test_paper_figures.py", "test_tutorials.py"]

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
# For other examples in each run: pytest --hypothesis-profile fresh
settings.register_profile("fresh", max_examples=100, deadline=None, database=None, print_blob=True)
settings.load_profile("quick")


def pytest_itemcollected(item):
    """Mark what long.txt and slow.txt list. Long tests are slow too, which leaves a quick loop."""
    names = {item.path.name, f"{item.path.name}::{item.originalname}"}
    if names & LONG:
        item.add_marker("long")
    if names & SLOW or item.get_closest_marker("long"):
        item.add_marker("slow")


@pytest.fixture(autouse=True)
def store(tmp_path):
    """An empty result store, switched off unless the test turns it on."""
    ac.config.cache_dir = str(tmp_path / "cache")
    ac.config.global_caching = "none"
    ac.config.h5library = "pytables"
    return tmp_path / "cache"


@pytest.fixture
def in_folder(tmp_path, monkeypatch):
    """An empty working directory."""
    (path := tmp_path / "work").mkdir()
    monkeypatch.chdir(path)


@pytest.fixture
def close_figures():
    import matplotlib.pyplot as plt

    yield
    plt.close("all")
