import os
import shutil

import pytest

HAS_COMPILER = any(map(shutil.which, ("cc", "gcc", "clang")))


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Compiled kernels go to a folder of this run's, and not into the user's cache."""
    previous = os.environ.get("SYMADJ_CACHE")
    os.environ["SYMADJ_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    yield
    if previous is None:
        del os.environ["SYMADJ_CACHE"]
    else:
        os.environ["SYMADJ_CACHE"] = previous


@pytest.fixture
def compiler():
    if not HAS_COMPILER:
        pytest.skip("no C compiler is installed")


@pytest.fixture(params=["numpy", "c"])
def backend(request):
    if request.param == "c":
        request.getfixturevalue("compiler")
    return request.param
