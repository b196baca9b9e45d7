"""Data dirs, dictionary and LM from LibriSpeech. A speaker is a reader, across chapters."""

import argparse
import heapq
import re
import sys
from collections import defaultdict
from pathlib import Path

import soundfile
from corpus_files import Line, write_lexicon, write_note, write_part

from kaldi_dt import InputError
from kaldi_dt.io.corpora.lexicons import read_lexicon
from kaldi_dt.io.corpora.lm_sources import WordStream, model_of, read_lm_source
from kaldi_dt.io.dirs.dict_dir import read_dictionary
from kaldi_dt.io.kaldi.arpa_writer import write_arpa
from kaldi_dt.io.kaldi.streams import copy_file
from kaldi_dt.io.kaldi.text import fields, read_lines, read_transcripts, write_lines
from kaldi_dt.language.pruning import pruned

PARTS = ("train", "dev", "test")
NUM_SHORT = 500  # The monophones start flat, which works best on short utterances.
DICT = Path("data/local/dict")
PRUNED_LM = Path("data/local/pruned.arpa")
UTTERANCE = re.compile(r"(?:lbi-)?([0-9]+)-([0-9]+)-([0-9]+)")  # Kaldi's recipe puts lbi- in front.


def utterance_key(name: str, place: object) -> str:
    """The reader's number is padded, so that utterances sort as their speakers do."""
    match = UTTERANCE.fullmatch(name)
    if not match:
        raise InputError(f"{name!r} is not a LibriSpeech utterance", "Write it as reader-chapter-number", place)
    reader, chapter, number = map(int, match.groups())
    return f"{reader:04}-{chapter}-{number:04}"


def read_subset(folder: Path) -> dict[str, Line]:
    """The utterances of a folder such as train-clean-5."""
    lines = {}
    for transcripts in sorted(folder.glob("*/*/[!.]*.trans.txt")):
        for name, words in read_transcripts(transcripts).items():
            key = utterance_key(name, transcripts)
            lines[key] = Line(key, key.partition("-")[0], transcripts.with_name(f"{name}.flac"), words)
    return lines


def default_split(corpus: Path) -> dict[str, list[Line]]:
    """There is only one set to evaluate on. Every second speaker of it is dev, and the others are test."""
    subsets = {}
    for name in ("train-clean-5", "dev-clean-2"):
        subsets[name] = list(read_subset(corpus / name).values())
        if not subsets[name]:
            cause = "it has no READER/CHAPTER/*.trans.txt" if (corpus / name).exists() else "it does not exist"
            raise InputError(
                cause, "Give --corpus the folder that has it, or name other sets by --split", corpus / name
            )
    held_out = subsets["dev-clean-2"]
    speakers = sorted({line.speaker for line in held_out})
    if len(speakers) < 2:
        raise InputError("it has only one speaker", "Give --split", corpus / "dev-clean-2")
    return {
        "train": subsets["train-clean-5"],
        "dev": [line for line in held_out if line.speaker in speakers[0::2]],
        "test": [line for line in held_out if line.speaker in speakers[1::2]],
    }


def listed_split(corpus: Path, split: Path) -> dict[str, list[Line]]:
    """Each part is a file whose lines begin with an utterance, or a data dir. It may draw on any subset."""
    lines: dict[str, Line] = {}
    for subset in sorted(corpus.glob("*")):
        lines |= read_subset(subset)
    parts: dict[str, list[Line]] = {part: [] for part in PARTS}
    part_of: dict[str, str] = {}
    for part in PARTS:
        path = split / part / "utt2spk" if (split / part).is_dir() else split / part
        for place, text in read_lines(path):
            key = utterance_key(fields(text)[0], place)
            if key not in lines:
                remedy = "Give --corpus the folder that has train-clean-5 and the other subsets"
                raise InputError(f"the utterance is not in {corpus}", remedy, place, key)
            if key in part_of:
                raise InputError(f"the utterance is already in {part_of[key]}", "List it once", place, key)
            part_of[key] = part
            parts[part].append(lines[key])
        if not parts[part]:
            raise InputError("it is empty", "List an utterance on each line", path)
    return parts


def seconds_of(line: Line) -> float:
    try:
        return soundfile.info(line.audio).duration
    except soundfile.SoundFileError as error:
        cause = "it is not audio" if line.audio.exists() else "it has a transcript, but does not exist"
        raise InputError(cause, "Copy or unpack the corpus again", line.audio) from error


def write_parts(parts: dict[str, list[Line]]) -> list[str]:
    """Write the data dirs, and describe each."""
    seconds = {line.key: seconds_of(line) for lines in parts.values() for line in lines}
    descriptions = []
    for part, lines in parts.items():
        write_part(part, lines)
        subsets = ", ".join(sorted({line.audio.parents[2].name for line in lines}))
        hours = sum(seconds[line.key] for line in lines) / 3600
        num_speakers = len({line.speaker for line in lines})
        descriptions.append(
            f"{part}: {len(lines):,} utterances of {subsets}; {num_speakers} speakers, {hours:.1f} hours"
        )
    write_part("train_short", sorted(parts["train"], key=lambda line: seconds[line.key])[:NUM_SHORT])
    return descriptions


def words_of(dictionary: Path) -> set[str]:
    """Those of a dict dir, or of a lexicon with the one that the recipe adds."""
    entries = read_dictionary(dictionary).pronunciations if dictionary.is_dir() else read_lexicon(dictionary)[0]
    return {"<UNK>", *(entry.word for entry in entries)}


def prune_lm(lm: Path, lexicon: set[str], max_words: int, max_ngrams: int) -> tuple[set[str], str]:
    """Write PRUNED_LM if the LM is too large for a graph. The results are the graph's words and a description."""
    arpa = read_lm_source(lm)
    if isinstance(arpa, WordStream):
        raise InputError("it is not an ARPA file", "Make one of it with kaldi-dt train-lm", lm)
    model = model_of(arpa)
    del arpa  # It may be large.
    description = f"LM: {lm.name}, with {' + '.join(f'{size:,}' for size in model.sizes)} n-grams"
    unigrams = {word: log_prob for word, log_prob in model.unigrams.items() if word in lexicon}
    if len(unigrams) > max_words or sum(model.sizes[1:]) > max_ngrams:
        model = model.restricted(set(heapq.nlargest(max_words, unigrams, key=unigrams.get)))
        model = pruned(model, len(model.words) + max_ngrams)
        write_arpa(PRUNED_LM, model)
        description += f", pruned for the graph to {' + '.join(f'{size:,}' for size in model.sizes)}"
        print(f"{description}; see --max-words and --max-ngrams.")
    return set(model.unigrams), description


def copy_dict_dir(source: Path) -> str:
    """Copy a dict dir as it is, and describe it."""
    words = {entry.word for entry in read_dictionary(source).pronunciations}
    if "<UNK>" not in words:
        raise InputError("its lexicon has no <UNK>", "Add a line such as `<UNK> SPN`", source)
    DICT.mkdir(parents=True, exist_ok=True)
    for path in (*source.glob("*.txt"), *source.glob(".*.sha256")):  # The sum tells which lexicon is derived.
        copy_file(path, DICT / path.name)
    return f"dictionary: the dict dir given, with {len(words):,} words"


def write_dict_dir(lexicon: Path, needed: set[str]) -> str:
    """Write a dict dir for the `needed` words of a lexicon, and describe it.

    The stressed forms of a vowel share a line, and so a root of the tree, which may ask for the stress.
    """
    entries, notes = read_lexicon(lexicon)
    for note in notes:
        print(note)
    kept = [entry for entry in entries if entry.word in needed]
    if not kept:
        raise InputError("it has no word of the transcripts or the LM", "Check their spelling and case", lexicon)
    write_lexicon(kept)
    forms = defaultdict(list)
    by_stress = defaultdict(list)
    for _, phone in read_lines(DICT / "nonsilence_phones.txt"):
        base = phone.rstrip("012")
        forms[base].append(phone)
        by_stress[phone.removeprefix(base)].append(phone)
    write_lines(DICT / "nonsilence_phones.txt", map(" ".join, forms.values()))
    write_lines(DICT / "extra_questions.txt", ["SIL SPN", *map(" ".join, by_stress.values())])
    num_kept = len({entry.word for entry in kept})
    num_words = len({entry.word for entry in entries})
    return f"dictionary: the {num_kept:,} of the {num_words:,} words of {lexicon.name} that the LM or training has"


def main(corpus: Path, dictionary: Path, lm: Path, split: str, max_words: int, max_ngrams: int, note: str) -> None:
    parts = listed_split(corpus, Path(split)) if split else default_split(corpus)
    descriptions = write_parts(parts)
    Path("data/local").mkdir(exist_ok=True)
    lm_words, lm_description = prune_lm(lm, words_of(dictionary), max_words, max_ngrams)
    if dictionary.is_dir():
        descriptions.append(copy_dict_dir(dictionary))
    else:
        training_words = {word for line in parts["train"] for word in line.words}
        descriptions.append(write_dict_dir(dictionary, lm_words | training_words))
    how = "with the utterances that --split lists" if split else "with dev-clean-2 halved by speaker"
    lines = [f"Word errors on LibriSpeech (by Vassil Panayotov and others), {how}."]
    lines += [f"  {description}" for description in (*descriptions, lm_description)]
    if note:
        lines.append(note)
    write_note("\n".join(lines))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for argument in ("corpus", "dictionary", "lm"):
        parser.add_argument(argument, type=Path)
    for option in ("--max-words", "--max-ngrams"):
        parser.add_argument(option, type=int, required=True)
    for option in ("--split", "--note"):
        parser.add_argument(option, default="")
    try:
        main(**vars(parser.parse_args()))
    except InputError as error:
        sys.exit(str(error))
