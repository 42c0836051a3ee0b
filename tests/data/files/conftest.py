from pathlib import Path

import pandas as pd
import pytest

from semsyntax.data.files import read_data
from semsyntax.data.files.text import EXACT_FLOATS

DATA = Path(__file__).parents[2] / "conformance" / "data"


@pytest.fixture
def holzinger():
    return pd.read_csv(DATA / "holzinger.csv", **EXACT_FLOATS)


@pytest.fixture
def read(tmp_path):
    """Save text or bytes, and read them back."""

    def save_and_read(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(path, **options)

    return save_and_read
