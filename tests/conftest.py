import os

import pytest

# Set before NumPy loads: its threads would only compete with the other test processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    """The longest first, or one process is still at them when the other has finished."""
    items.sort(key=lambda item: item.path.name != "test_real_studies.py")


@pytest.fixture
def desk(tmp_path):
    from tests.study.desk import Desk  # which loads NumPy

    return Desk(tmp_path)
