import pytest
from hypothesis import settings

from tests.support import require

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["sim", "ebpf", "bmv2"])
def target(request):
    require(request.param)
    return request.param


@pytest.fixture(params=["ebpf", "bmv2"])
def dataplane(request):
    require(request.param)
    return request.param
