"""Lay out the Mboshi corpus as a user would: a folder for each speaker, with recordings and transcripts.

Godard and others, "A Very Low Resource Language Speech Corpus for Computational Language Documentation Experiments".
"""

import math
import sys
from itertools import accumulate
from pathlib import Path

import soundfile

from kaldi_dt.io.corpora.audio import read_audio
from kaldi_dt.numeric.seeds import seed_of

PARTS = {"train": "train", "test": "dev"}  # The corpus holds out only one part.
NOTE = "Mboshi, by Godard and others. Errors of transcribe on the corpus's own dev set, which chose nothing.\n"


def sample_of(recordings: list[Path], minutes: float) -> list[Path]:
    """A fixed random draw of about that length. A longer one contains a shorter."""
    shuffled = sorted(recordings, key=lambda path: seed_of(path.name))
    ends = accumulate(soundfile.info(path).duration for path in shuffled)
    return [path for path, end in zip(shuffled, ends, strict=True) if end <= 60 * minutes]


def main(corpus: Path, minutes: float = math.inf) -> None:
    for part, theirs in PARTS.items():
        recordings = sorted(corpus.glob(f"full_corpus_newsplit/{theirs}/*.wav"))
        if not recordings:
            sys.exit(f"{corpus}: it has no full_corpus_newsplit/{theirs}/*.wav. Give a clone of the repository.")
        for earlier in Path("data", part).glob("*/*.wav"):  # They may be of a longer sample.
            earlier.unlink()
            earlier.with_suffix(".txt").unlink(missing_ok=True)
        for recording in sample_of(recordings, minutes if part == "train" else math.inf):
            target = Path("data", part, recording.name.partition("_")[0], recording.name)
            target.parent.mkdir(parents=True, exist_ok=True)
            if read_audio(recording).is_cut_short:  # Some headers count up to 70 ms too many.
                soundfile.write(target, *soundfile.read(recording, dtype="int16"))
            else:
                target.symlink_to(recording)
            target.with_suffix(".txt").write_bytes(recording.with_suffix(".mb.cleaned").read_bytes())
    Path("data/local").mkdir(exist_ok=True)
    Path("data/local/corpus_note").write_text(NOTE)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(float, sys.argv[2:]))
