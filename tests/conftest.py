import numpy as np
import pytest
from gnuradio.pilotloop import _native
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The matrices here are too small to gain from threads."""
    with threadpool_limits(1):
        yield


@pytest.fixture(params=_native.instruction_sets())
def every_instruction_set(request):
    _native.use_instruction_set(request.param)
    yield
    _native.use_instruction_set(_native.instruction_sets()[0])
