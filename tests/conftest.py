from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and public data beside the checkout, which is optional."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the reference data in ../shared")
    return folder
