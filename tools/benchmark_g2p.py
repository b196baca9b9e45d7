#!/usr/bin/env python3
"""Measure grapheme-to-phoneme on a held-out tenth of a lexicon's words, with processor times on one thread.

A word is right if its best guess is any of its pronunciations. A checksum of the word decides its tenth. The test
tenth is guessed from the nine others; the dev tenth, for choosing settings, from the eight that are neither.
"""

import argparse
import math
import time
import zlib
from collections import defaultdict

from kaldi_dt.io.corpora.lexicons import read_lexicon
from kaldi_dt.language.g2p import G2p

TEST, DEV = 0, 1
GUESSES = 5


def tenth_of(word: str) -> int:
    return zlib.crc32(word.lower().encode()) % 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lexicon")
    parser.add_argument("--dev", action="store_true", help="measure the dev tenth")
    parser.add_argument("--without-stress", action="store_true", help="take the digits off the ends of phones")
    arguments = parser.parse_args()
    entries = read_lexicon(arguments.lexicon).pronunciations
    if arguments.without_stress:
        entries = [each._replace(phones=tuple(p.rstrip("0123456789") or p for p in each.phones)) for each in entries]
    measured = DEV if arguments.dev else TEST
    training = [entry for entry in entries if tenth_of(entry.word) > measured]
    references = defaultdict(set)
    for entry in entries:
        if tenth_of(entry.word) == measured:
            references[entry.word].add(entry.phones)
    if not references or not training:
        parser.error("the lexicon has too few words")

    G2p.learn(training[:1000]).pronounce(training[0].word)  # So that compiling is not timed.
    start = time.process_time()
    model = G2p.learn(training)
    learnt = time.process_time()
    guesses = {word: [entry.phones for entry in model.pronounce(word, GUESSES)] for word in references}
    print(f"Learnt from {len(training)} entries in {learnt - start:.1f} s.")
    print(f"Guessed {len(guesses)} words in {time.process_time() - learnt:.1f} s.")
    print(f"Words without a guess, which count as wrong: {sum(not own for own in guesses.values())}")
    for most in (1, GUESSES):
        wrong = sum(references[word].isdisjoint(own[:most]) for word, own in guesses.items())
        share = wrong / len(guesses)
        margin = 1.96 * math.sqrt(share * (1 - share) / len(guesses))
        print(f"Wrong with the best {most}: {share:.2%} ({wrong}; 95%: {share - margin:.2%} to {share + margin:.2%})")


if __name__ == "__main__":
    main()
