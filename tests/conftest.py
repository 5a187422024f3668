import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def dotmark_dir():
    """The folder of DOTmark classes named by DOTMARK_DIR. Tests that ask for it are skipped without one."""
    location = os.environ.get("DOTMARK_DIR")
    if not location:
        pytest.skip("DOTMARK_DIR is not set")
    found = sorted(Path(location).glob("**/ClassicImages"))
    assert found, f"DOTMARK_DIR={location} holds no ClassicImages folder"
    return found[0].parent
