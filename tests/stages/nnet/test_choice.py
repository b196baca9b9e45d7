import pytest

from kaldi_dt.trainers.fit import History
from kaldi_dt.trainers.network import NetworkTrainer


@pytest.mark.parametrize(
    ("second", "third", "kept"),
    [([1, 3] * 20, [3, 1] * 19 + [3, 3], 2), ([3, 1] * 20, [3] * 40, 1), ([4] * 40, [3] * 40, 0)],
)
def test_held_out_speech_rejects_an_epoch_only_beyond_chance(second, third, kept):
    measured = [
        {"model": number, "errors": sum(errors), "by_utterance": [[10, 0, 0, each] for each in errors]}
        for number, errors in enumerate([[2] * 40, second, third])
    ]
    assert NetworkTrainer.choose(None, History(2, [], measured)).number == kept
