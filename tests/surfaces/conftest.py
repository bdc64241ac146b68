import pytest

from tests.support.textboard import install_example


@pytest.fixture(scope="module", autouse=True)
def site_packages(tmp_path_factory):
    """A folder on the import path, in which the example driver is installed."""
    folder = tmp_path_factory.mktemp("site-packages")
    install_example(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield folder
