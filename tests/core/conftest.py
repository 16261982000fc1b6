import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """As the pipeline calls the core. Idle BLAS threads spin, and slow the other test process."""
    with threadpool_limits(1):
        yield
