#!/usr/bin/env python3
"""Hold a model's confidences, and force-align's doubts, against what is right.

SOURCE has short utterances with right transcripts. For the doubts, every other one gets one word replaced, dropped
or added.
"""

import argparse
from pathlib import Path

import numpy as np

import kaldi_dt
from kaldi_dt.io.corpora.records import SourceUtterance
from kaldi_dt.io.dirs.source import read_source
from kaldi_dt.jobs.threads import Threads
from kaldi_dt.recognizer.calibration import USUAL_WEIGHTS, calibrated
from kaldi_dt.recognizer.corpus_alignment import CorpusAligner, Said
from kaldi_dt.recognizer.word_errors import word_errors

POSTERIOR = (0.0, 1.0, 0.0, 0.0)
EDGES = (0.5, 0.7, 0.9, 0.99)


def print_confidences(model: kaldi_dt.Recognizer, utterances: list[SourceUtterance]) -> None:
    _, evidence, is_right = word_errors(model, utterances, map)
    print(f"Of {len(is_right)} words, the % that are right (and their number), by confidence cut at {EDGES}:")
    kinds = {"posteriors": POSTERIOR, "usual weights": USUAL_WEIGHTS, "the model's": model.package.manifest.calibration}
    for name, weights in kinds.items():
        if weights:
            bins = np.digitize(calibrated(evidence, weights), EDGES)
            groups = (is_right[bins == number] for number in range(len(EDGES) + 1))
            print(f"| {name} |", *(f"{100 * own.mean():.0f} ({len(own)}) |" if len(own) else "|" for own in groups))


def print_doubts(model: kaldi_dt.Recognizer, utterances: list[SourceUtterance]) -> None:
    random = np.random.default_rng(0)
    speller = model.lexicon.speller
    others = [word for each in utterances for word in speller(each.text) if model.lexicon.lists(word)]
    said = []
    for number, each in enumerate(utterances):
        words = right = speller(each.text)
        while number % 2 and words == right:
            at, kind, new = int(random.integers(len(right))), int(random.integers(3)), str(random.choice(others))
            words = [*right[:at], *[new] * (kind > 0 or len(right) == 1), *right[at + (kind < 2) :]]
        said.append(Said(each, speller.tokens(" ".join(words))))
    aligner = CorpusAligner(Threads(1), *model.aligner_for(token for each in said for token in each.tokens), None)
    doubts = {
        each.utterance: max((piece.doubt.chance if piece.doubt else 1.0 for piece in pieces), default=1.0)
        for each, _, pieces, _ in aligner(said)
    }
    of_right, of_wrong = (np.array([doubts[each] for each in utterances[first::2]]) for first in (0, 1))
    print(f"A doubt above 50: {np.mean(of_right > 0.5):.0%} of the right, {np.mean(of_wrong > 0.5):.0%} of the wrong.")
    print(f"The wrong one is ranked higher in {np.mean(of_wrong[:, None] > of_right):.0%} of the pairs.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("source", type=Path)
    options = parser.parse_args()
    model, utterances = kaldi_dt.load(options.model), read_source(options.source).utterances
    print_confidences(model, utterances)
    print_doubts(model, utterances)


if __name__ == "__main__":
    main()
