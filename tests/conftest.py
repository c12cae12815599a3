import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run side by side

import pytest

import ldpo


@pytest.fixture(scope="session")
def barrier():
    return ldpo.System("gaussian_barrier")


@pytest.fixture(scope="session")
def bec():
    return ldpo.System("dipolar_bec")
