"""Back-off n-gram models."""

import math
from collections import Counter
from collections.abc import Iterable

BEGIN, END = "<s>", "</s>"
NEVER = -99.0  # What ARPA files write for the log of zero.
# For each order: words to their log10 probability and log10 back-off weight.
Ngrams = list[dict[tuple[str, ...], tuple[float, float | None]]]


def witten_bell(sentences: Iterable[list[str]], order: int) -> Ngrams:
    """Interpolated Witten-Bell over the words that occur, down to an add-one unigram."""
    counts: list[Counter[tuple[str, ...]]] = [Counter() for _ in range(order)]
    for sentence in sentences:
        words = (BEGIN, *sentence, END)
        for n, table in enumerate(counts):
            table.update(words[end - n : end + 1] for end in range(max(n, 1), len(words)))
    total = counts[0].total() + len(counts[0])
    chances = {gram: (count + 1) / total for gram, count in counts[0].items()}
    backoffs: dict[tuple[str, ...], float] = {}
    for table in counts[1:]:
        seen: Counter[tuple[str, ...]] = Counter()
        for gram, count in table.items():
            seen[gram[:-1]] += count
        kinds = Counter(gram[:-1] for gram in table)
        backoffs |= {history: math.log10(kinds[history] / (seen[history] + kinds[history])) for history in seen}
        for gram, count in table.items():
            chances[gram] = (count + kinds[gram[:-1]] * chances[gram[1:]]) / (seen[gram[:-1]] + kinds[gram[:-1]])
    model: Ngrams = [
        {gram: (math.log10(chances[gram]), backoffs.get(gram)) for gram in sorted(table)} for table in counts
    ]
    model[0][(BEGIN,)] = NEVER, backoffs.get((BEGIN,))
    return [table for table in model if table]
