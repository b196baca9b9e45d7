"""Of the ways in which a text can be read, the one that is nearest to another text."""

from collections.abc import Sequence

import numpy as np

from kaldi_dt.numeric.arrays import Array


def nearest_reading(choices: Sequence[Sequence[Sequence[str]]], other: Sequence[str]) -> list[str]:
    """The words of one reading from each of `choices`, with the least edit distance. Of equals the earlier wins."""
    if all(len(readings) == 1 for readings in choices):
        return [word for (reading,) in choices for word in reading]
    index = {word: number for number, word in enumerate(other)}
    ids = np.array([index[word] for word in other], np.int32)
    steps = np.arange(len(other) + 1, dtype=np.int32)

    def after(costs: Array, words: Sequence[str], ids: Array) -> Array:
        """[length]: the distance to the start of `ids` of that length, once these words are read too."""
        for word in words:
            matched = np.append(costs[0] + 1, np.minimum(costs[1:] + 1, costs[:-1] + (ids != index.get(word, -1))))
            costs = np.minimum.accumulate(matched - steps) + steps
        return costs

    rests = {}  # For each open choice, [start]: the least distance between all that follows it and `other` from there.
    costs = steps
    for place in reversed(range(len(choices))):
        if len(choices[place]) > 1:
            rests[place] = costs[::-1]
        costs = np.min([after(costs, reading[::-1], ids[::-1]) for reading in choices[place]], axis=0)
    words: list[str] = []
    costs = steps
    for place, readings in enumerate(choices):
        reached = [after(costs, reading, ids) for reading in readings]
        best = int(np.argmin([(each + rests.get(place, 0)).min() for each in reached]))
        words += readings[best]
        costs = reached[best]
    return words
