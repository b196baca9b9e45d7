"""Choosing the speech that is kept out of training, to judge it by."""

from collections import Counter
from collections.abc import Mapping

from kaldi_dt.numeric.seeds import seed_of

HELD_OUT_SHARE = 0.1
_FEWEST_SPEAKERS = 10  # With fewer, a whole speaker is too much to lose.
_LEAST_HELD_OUT = 2  # One speaker alone may be an odd one.
_MOST_FRAMES = 180_000  # Half an hour tells as much as more would.


def held_out_keys(
    lengths: Mapping[str, int], utt2spk: Mapping[str, str], originals: Mapping[str, str], share: float
) -> set[str]:
    """About `share` of the frames of the utterances in `lengths`: whole speakers if there are enough, else utterances.

    `originals` names the utterance of which each is a perturbed copy, as `utt2uniq` does. Copies stay together.
    Something is always left to train on, so the result is empty if there is only one utterance.
    """
    original_of = {key: originals.get(key, key) for key in lengths}
    # Each speed has speakers of its own. The first of their names stands for all.
    speaker_of: dict[str, str] = {}
    for key, original in original_of.items():
        speaker_of[original] = min(utt2spk[key], speaker_of.get(original, utt2spk[key]))
    by_speaker = len(set(speaker_of.values())) >= _FEWEST_SPEAKERS
    group_of = {key: speaker_of[original] if by_speaker else original for key, original in original_of.items()}
    frames: Counter[str] = Counter()
    for key, group in group_of.items():
        frames[group] += lengths[key]

    wanted = min(share * frames.total(), _MOST_FRAMES)
    # The order is random, but those that would overshoot come last, the smallest first.
    order = sorted(frames, key=lambda group: (max(frames[group], wanted / _LEAST_HELD_OUT), seed_of(group), group))
    chosen: set[str] = set()
    for group in order[:-1]:
        if wanted <= 0:
            break
        chosen.add(group)
        wanted -= frames[group]
    return {key for key, group in group_of.items() if group in chosen}
