import pytest

import kaldi_dt
from tests.tiny import TINY_MODEL


@pytest.fixture(scope="session")
def model():
    """The speaker-adapted tiny system."""
    return kaldi_dt.load(TINY_MODEL)
