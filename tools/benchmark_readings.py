"""How often the audio tells spoken words from remarks and labels, and finds the reading of a number.

    python tools/benchmark_readings.py MODEL SOURCE [--language en]

The transcripts of SOURCE must be plain and exact. Each is changed in one place, and must be aligned as it was.
"""

import argparse
import random
from collections.abc import Callable

import kaldi_dt
from kaldi_dt.io.dirs.source import read_source
from kaldi_dt.language.spelling import Speller

Change = Callable[[list[str], random.Random], list[str] | None]
_LARGEST_NUMBER = 2100
_LONGEST_NUMBER = 6


def changes(vocabulary: list[str], speller: Speller) -> dict[str, Change]:
    """The words that are not spoken are drawn from the corpus's running text, so many are short."""
    digits_of = {
        tuple(word for word, _ in reading): str(number)
        for number in reversed(range(_LARGEST_NUMBER))
        for reading in speller.tokens(str(number))[0].readings
    }

    def unspoken_brackets(words: list[str], draw: random.Random) -> list[str]:
        place = draw.randint(0, len(words))
        return [*words[:place], f"({' '.join(draw.choices(vocabulary, k=draw.randint(1, 3)))})", *words[place:]]

    def spoken_brackets(words: list[str], draw: random.Random) -> list[str]:
        first = draw.randrange(len(words))
        end = first + draw.randint(1, 3)
        return [*words[:first], f"({' '.join(words[first:end])})", *words[end:]]

    def label(words: list[str], draw: random.Random) -> list[str]:
        return [f"{draw.choice(vocabulary)}:", *words]

    def spoken_lead(words: list[str], draw: random.Random) -> list[str]:
        end = draw.randint(1, 3)
        return [f"{' '.join(words[:end])}:", *words[end:]]

    def number(words: list[str], _: random.Random) -> list[str] | None:
        for length in range(_LONGEST_NUMBER, 0, -1):
            for first in range(len(words) - length + 1):
                if digits := digits_of.get(tuple(words[first : first + length])):
                    return [*words[:first], digits, *words[first + length :]]
        return None

    kinds = (unspoken_brackets, spoken_brackets, label, spoken_lead, number)
    return {change.__name__.replace("_", " "): change for change in kinds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("source")
    parser.add_argument("--language", default="en")
    arguments = parser.parse_args()
    model = kaldi_dt.load(arguments.model, language=arguments.language)
    speller = model.lexicon.speller
    texts = {each.audio: speller(each.text) for each in read_source(arguments.source).utterances}
    texts = {audio: words for audio, words in texts.items() if all(map(model.lexicon.lists, words))}
    for name, change in changes([word for words in texts.values() for word in words], speller).items():
        draw = random.Random(0)
        changed = {audio: " ".join(new) for audio, words in texts.items() if (new := change(words, draw))}
        heard = sum(model.align(audio, text).text.split() == texts[audio] for audio, text in changed.items())
        usual = sum(speller(text) == texts[audio] for audio, text in changed.items())
        print(f"{name}: {heard} of {len(changed)} right by the audio, {usual} by the usual reading", flush=True)


if __name__ == "__main__":
    main()
