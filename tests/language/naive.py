"""Back-off models as dicts, by the textbook."""

from collections import Counter

import numpy as np

from kaldi_dt.io.kaldi.text import read_text


def read_arpa(path):
    """For each order, each n-gram's log10 probability and back-off weight."""
    tables = []
    for n, section in enumerate(read_text(path).split("-grams:")[1:], 1):
        rows = [line.split() for line in section.split("\n") if line and line[0] != "\\"]
        tables.append({tuple(row[1 : n + 1]): (float(row[0]), float((*row, 0)[n + 1])) for row in rows})
    return tables


def random_text(path, seed, sentences=300, words=30):
    random = np.random.default_rng(seed)
    shares = 1 / np.arange(1, words + 1) ** 1.5
    text = [
        [f"w{n}" for n in random.choice(words, random.integers(1, 9), p=shares / shares.sum())]
        for _ in range(sentences)
    ]
    path.write_text("".join(f"{' '.join(each)}\n" for each in text))
    return text


def kneser_ney(text, vocabulary, order):
    """A function from a history and a word to its probability."""
    raw = Counter()
    for words in (("<s>", *each, "</s>") for each in text):
        raw.update(words[start : start + n] for n in range(1, order + 1) for start in range(len(words) - n + 1))
    before = Counter(gram[1:] for gram in raw)
    counts = {gram: raw[gram] if len(gram) == order or gram[0] == "<s>" else before[gram] for gram in raw}
    del counts["<s>",]
    discounts = {}
    for length in range(1, order + 1):
        n = Counter(count for gram, count in counts.items() if len(gram) == length)
        found = all(n[k] for k in range(1, 5)) and [
            k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k] for k in (1, 2, 3)
        ]
        discounts[length] = [0, *(found if found and min(found) > 0 else (0.5, 1, 1.5))]

    def probability(history, word):
        lower = probability(history[1:], word) if history else 1 / len(vocabulary)
        after = {each: counts.get((*history, each), 0) for each in vocabulary}
        taken = {each: discounts[len(history) + 1][min(count, 3)] for each, count in after.items()}
        total = sum(after.values())
        return (after[word] - taken[word] + sum(taken.values()) * lower) / total if total else lower

    return probability


class Arpa:
    def __init__(self, path):
        self.tables = read_arpa(path)
        self.grams = {gram: values for table in self.tables for gram, values in table.items()}
        self.words = [word for (word,) in self.tables[0] if word != "<s>"]

    def __call__(self, history, word):
        history = tuple(history)[max(len(history) - len(self.tables) + 1, 0) :]
        if (*history, word) in self.grams:
            return 10 ** self.grams[(*history, word)][0]
        return 10 ** (self.grams.get(history, (0, 0))[1] or 0) * self(history[1:], word) if history else 0.0

    @property
    def histories(self):
        return [(), *(gram for table in self.tables[:-1] for gram in table if gram[-1] != "</s>")]

    def probabilities(self, words):
        words = ["<s>", *words, "</s>"]
        return [self(words[:end], words[end]) for end in range(1, len(words))]
