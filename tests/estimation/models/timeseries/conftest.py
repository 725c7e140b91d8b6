import json
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def from_r():
    """The numbers that reference.R wrote."""
    return json.loads(Path(__file__).with_name("reference.json").read_text())
