import signal

import pytest
from hypothesis import HealthCheck, settings

import hri
from hri import _kernel

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow, HealthCheck.differing_executors],
)
settings.load_profile("seeded")

# A run in the background, or under nohup, starts with these ignored, and so would its children.
signal.signal(signal.SIGINT, signal.default_int_handler)
if hasattr(signal, "SIGHUP"):
    signal.signal(signal.SIGHUP, signal.SIG_DFL)

INSTALLED = hri.backend()


@pytest.fixture(params=["native", "numpy"])
def backend(request, monkeypatch):
    """Run a test on each back end, child processes included."""
    if request.param == "native" and INSTALLED != "native":
        pytest.skip("the kernel is not compiled")
    monkeypatch.setenv("HRI_BACKEND", request.param)
    _kernel.use(request.param)
    yield request.param
    _kernel.use(INSTALLED)
