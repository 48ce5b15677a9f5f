import os
import signal

import pytest

os.environ["MPLBACKEND"] = "Agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Its idle threads spin, and the tests already have a process for each core.


@pytest.fixture(scope="session", autouse=True)
def shared_cache(pytestconfig, tmp_path_factory):
    """Compile each model once, and leave the user's own cache alone.

    An extension is named after its text and its flags, so it is safe to keep for later runs. `pytest --cache-clear`
    starts from an empty cache.
    """
    try:
        folder = pytestconfig.cache.mkdir("kernels")
    except (AttributeError, OSError):  # Pytest's cache is switched off, or the checkout is read-only.
        base = tmp_path_factory.getbasetemp()
        folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MFG2GEN_CACHE", str(folder))
        yield


@pytest.fixture
def ctrl_c():
    """A process that a shell starts in the background ignores the signal, until it is told to hear it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
