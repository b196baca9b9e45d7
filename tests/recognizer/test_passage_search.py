import numpy as np
import pytest

from kaldi_dt.recognizer.passage_search import Evidence, Passage, PassageSearch
from kaldi_dt.search.word_finding import Text


@pytest.mark.parametrize("is_its_text", [True, False])
def test_slow_speech_that_the_model_fits_badly_is_followed_but_only_by_its_own_text(is_its_text):
    random = np.random.default_rng(0)
    said, other = random.integers(1, 60, (2, 100, 1, 9))
    columns = said.ravel().repeat(6)
    leads = np.full((len(columns), 60), -0.4, np.float16)
    leads[np.arange(len(columns)), columns] = -0.15
    nowhere = np.zeros(len(leads), bool)
    text = Text.of((said if is_its_text else other).tolist())
    search = PassageSearch(
        Passage(None, said, {}),
        text,
        Evidence(leads, nowhere, nowhere, nowhere, None),
        0.01,
    )
    found = [each for each in search.again(search.whole()) if each.is_found]
    if is_its_text:
        assert sum(each.words.stop - each.words.start for each in found) == 100
        assert all(each.frames.start == 54 * each.words.start for each in found)
    else:
        assert not found
