import os
import signal

import pytest

os.environ["MPLBACKEND"] = "Agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Its idle threads spin, and the tests already have a process for each core.


@pytest.fixture(scope="session", autouse=True)
def shared_cache(tmp_path_factory):
    """One empty cache for the whole run, so that each model is compiled once and the user's cache is left alone."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MFG2GEN_CACHE", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"))
        yield


@pytest.fixture
def ctrl_c():
    """A process that a shell starts in the background ignores the signal, until it is told to hear it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
