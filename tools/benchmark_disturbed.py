#!/usr/bin/env python3
"""Count the words that `align` loses, misplaces and invents when real speech is spliced with disturbances.

SOURCE has short utterances with right transcripts, of at least two speakers. Those of each speaker are joined. A word
is in place if both its ends are within 0.2 s of where the same model puts them in the clean utterance by itself.
"""

import argparse
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

import kaldi_dt
from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.audio import FULL_SCALE
from kaldi_dt.io.dirs.source import read_source
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognizer.audio import open_recording

NEAR = 0.2
NOWHERE = (np.nan, np.nan)


class Part(NamedTuple):
    """Sound, text or both. `times` has a start and an end for each word, which are NaN if it is not said."""

    samples: Array
    words: list[str]
    times: list[tuple[float, float]]


class Splicer:
    """Disturbs the utterances of a speaker. `others` are those of the other speakers."""

    def __init__(self, rate: int, others: list[Part], seed: int) -> None:
        self.rate, self.others = rate, others
        self.random = np.random.default_rng(seed)

    def other(self, half: int = 0) -> Part:
        """Sound comes from one half and text from the other, so that they never meet."""
        own = self.others[half::2]
        return own[self.random.integers(len(own))]

    def other_speech(self) -> Part:
        return Part(self.other().samples, [], [])

    def other_text(self, least: int = 1) -> Part:
        words: list[str] = []
        while len(words) < least:
            words += self.other(1).words
        return Part(np.empty(0), words, [NOWHERE] * len(words))

    def wrong_text(self) -> Part:
        return self.other_text()._replace(samples=self.other().samples)

    def sound(self, make: Callable[[int], Array]) -> Part:
        """From 2 to 15 s, about as loud as speech."""
        samples = make(round(self.random.uniform(2, 15) * self.rate))
        return Part(samples * self.other().samples.std() / max(samples.std(), 1e-9), [], [])

    def music(self, length: int) -> Array:
        """Chords of decaying notes with overtones."""
        chords: list[Array] = []
        while sum(map(len, chords)) < length:
            times = np.arange(round(self.random.choice([0.15, 0.3, 0.6]) * self.rate)) / self.rate
            pitches = 110 * 2 ** (self.random.integers(36, size=3) / 12)
            tones = [np.sin(2 * np.pi * n * pitch * times) / n for pitch in pitches for n in range(1, 5)]
            chords.append(np.sum(tones, axis=0) * np.exp(-3 * times))
        return np.concatenate(chords)[:length]

    def among(self, parts: list[Part], make: Callable[[], Part]) -> list[Part]:
        """With something new in about a third of the places before, between and after them."""
        places = self.random.choice(len(parts) + 1, len(parts) // 3 + 1, replace=False)
        mixed = list(parts)
        for place in sorted(places, reverse=True):
            mixed.insert(place, make())
        return mixed

    def noisy(self, parts: list[Part], decibels: float) -> list[Part]:
        level = np.concatenate([part.samples for part in parts]).std() / 10 ** (decibels / 20)
        return [part._replace(samples=part.samples + self.random.normal(0, level, len(part.samples))) for part in parts]

    def conditions(self, parts: list[Part]) -> Iterator[tuple[str, list[Part]]]:
        def silence() -> Part:
            return self.sound(np.zeros)

        def music() -> Part:
            return self.sound(self.music)

        def hiss() -> Part:
            return self.sound(self.random.standard_normal)

        def anything() -> Part:
            return [silence, music, hiss, self.other_speech, self.other_text][self.random.integers(5)]()

        yield "none", parts
        yield "white noise at 15 dB", self.noisy(parts, 15)
        yield "white noise at 5 dB", self.noisy(parts, 5)
        yield "other speakers' turns", self.among(parts, self.other_speech)
        yield "own speech without text", [Part(p.samples, [], []) if n % 3 == 1 else p for n, p in enumerate(parts)]
        yield "music", self.among(parts, music)
        yield "bursts of noise", self.among(parts, hiss)
        yield "digital silence", self.among(parts, silence)
        yield "unspoken sentences", self.among(parts, self.other_text)
        yield "sentences with the wrong text", self.among(parts, self.wrong_text)
        yield "1,000 unspoken words", [*parts[: len(parts) // 2], self.other_text(1000), *parts[len(parts) // 2 :]]
        yield "one sentence amid other speech", [self.other_speech(), parts[0], self.other_speech()]
        yield "a mixture, at 20 dB", self.noisy(self.among(self.among(parts, anything), anything), 20)


def read_speakers(model: kaldi_dt.Recognizer, source: Path, seconds: float) -> tuple[list[list[Part]], int]:
    """So many seconds of each speaker, and their rate. Words of silence are taken out, as they have no right place."""
    front_end = model.aligner_for([])[0].front_end
    silences = model.lang.words.keys() - model.lang.spoken_words
    speakers: dict[str | None, list[Part]] = defaultdict(list)
    for each in read_source(source).utterances:
        if sum(len(part.samples) for part in speakers[each.speaker]) <= seconds * front_end.rate:
            whole = open_recording(each.audio).waveform(each.channel)
            waveform = front_end.resampled(whole.between(each.start or 0.0, each.end))
            words = [word for word in model.lexicon.speller(each.text) if word not in silences]
            with suppress(InputError):
                times = [(word.start, word.end) for word in model.align(waveform, words).words]
                if len(times) == len(words):
                    speakers[each.speaker].append(Part(waveform.samples[:] / FULL_SCALE, words, times))
    return list(filter(None, speakers.values())), front_end.rate


def count(model: kaldi_dt.Recognizer, parts: list[Part], rate: int) -> dict[str, float]:
    starts = np.cumsum([0, *(len(part.samples) / rate for part in parts)])
    right = np.array([np.add(times, start) for part, start in zip(parts, starts, strict=False) for times in part.times])
    got = np.full(right.shape, np.nan)
    samples = np.concatenate([part.samples for part in parts])
    started = time.process_time()
    with suppress(InputError):
        aligned = model.align(samples, [word for part in parts for word in part.words], rate)
        is_found = [True] * len(aligned.words)
        for passage in reversed(aligned.unaligned):
            is_found[passage.place : passage.place] = [False] * len(passage.words)
        got[is_found] = [(word.start, word.end) for word in aligned.words]
    is_said, is_placed = ~np.isnan(right[:, 0]), ~np.isnan(got[:, 0])
    return {
        "spoken": is_said.sum(),
        "lost": (is_said & ~is_placed).sum(),
        "misplaced": (np.abs(got - right).max(axis=1) > NEAR).sum(),
        "unspoken": (~is_said).sum(),
        "invented": (is_placed & ~is_said).sum(),
        "audio": starts[-1],
        "processor": time.process_time() - started,
    }


def row(name: str, sums: Counter[str]) -> str:
    wrong = 100 * (sums["lost"] + sums["misplaced"]) / sums["spoken"]
    invented = f"{sums['invented']} of {sums['unspoken']}" if sums["unspoken"] else ""
    cells = (name, sums["spoken"], sums["lost"], sums["misplaced"], f"{wrong:.2f}", invented)
    return f"| {' | '.join(map(str, cells))} | {sums['audio'] / sums['processor']:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("source", type=Path)
    parser.add_argument("--seconds", type=float, default=120, help="of each speaker")
    options = parser.parse_args()
    log.disabled = True
    model = kaldi_dt.load(options.model)
    speakers, rate = read_speakers(model, options.source, options.seconds)
    sums: dict[str, Counter[str]] = defaultdict(Counter)
    for number, parts in enumerate(speakers):
        splicer = Splicer(rate, [part for other in speakers if other is not parts for part in other], number)
        for name, spliced in splicer.conditions(parts):
            sums[name].update(count(model, spliced, rate))
    print(
        "| disturbance | spoken words | lost | misplaced | both, % | invented | times real time |\n" + "|---" * 7 + "|"
    )
    for name, own in [*sums.items(), ("all", sum(sums.values(), Counter[str]()))]:
        print(row(name, own))


if __name__ == "__main__":
    main()
