import numpy as np
import pytest
import soundfile

import kaldi_dt
from tests.tiny import TINY, TINY_MODEL, text_table


@pytest.fixture(scope="session")
def model():
    """The speaker-adapted tiny system."""
    return kaldi_dt.load(TINY_MODEL)


@pytest.fixture(scope="session")
def long_recording():
    """Two minutes of one speaker: the samples, and each utterance's words with its start and end."""
    text = text_table(TINY / "data/train/text")
    keys = [key for key in text if key.startswith("trf2")]
    keys = [keys[index] for index in np.random.default_rng(0).integers(len(keys), size=100)]
    parts = [soundfile.read(TINY / f"wav/{key}.wav", dtype="int16")[0] for key in keys]
    times = np.cumsum([0, *map(len, parts)]) / 8000
    return np.concatenate(parts), [
        (text[key], start, end) for key, start, end in zip(keys, times, times[1:], strict=False)
    ]
