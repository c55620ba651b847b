import os

import pytest

from tests.backtester.report.browser import PROGRAM, Browser


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if PROGRAM is None or os.name != "posix":
        pytest.skip("needs Chromium on the PATH")
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()
