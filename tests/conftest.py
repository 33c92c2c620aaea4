import gc
import sys

import pytest

from tests.support.fixtures import publisher, recordings, start  # noqa: F401


def pytest_collection_finish():
    """What is imported by now stays to the end, so the garbage collector need not go through it again."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _bytecode_for_children(request, tmp_path_factory):
    """Where Python may keep no bytecode, every child process would compile the product anew."""
    with pytest.MonkeyPatch.context() as patch:
        if sys.dont_write_bytecode:
            own = tmp_path_factory.getbasetemp()
            shared = own.parent if hasattr(request.config, "workerinput") else own
            patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
            patch.setenv("PYTHONPYCACHEPREFIX", str(shared / "bytecode"))
        yield
