"""What the tests in a real GIMP share."""

import os
import shutil

import pytest

from tests.plugin_gimp.real_gimp import why_unavailable


def _unavailable(why):
    if os.environ.get("UNHAZE_REQUIRE_GIMP") == "1":
        pytest.fail(f"{why} (UNHAZE_REQUIRE_GIMP is set)")
    pytest.skip(why)


@pytest.fixture(scope="session")
def _with_gimp():
    if why := why_unavailable():
        _unavailable(why)


@pytest.fixture(scope="session")
def _with_screen(_with_gimp):
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        _unavailable("the dialog's test needs Xvfb and xdotool")
