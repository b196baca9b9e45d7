"""The words of Kaldi's alignments and lattices, with their times."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.ctm import TimedWord
from kaldi_dt.io.dirs.data_dir import DataDir, required_file
from kaldi_dt.io.dirs.exp_dir import FINAL_MODEL, lattice_files
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.archives import read_lattices
from kaldi_dt.io.kaldi.model import read_transitions
from kaldi_dt.lattice.paths import cheapest_arcs, path_of
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognizer.results import Transcript
from kaldi_dt.recognizer.symbols import Symbols

SILENCE = "<eps>"
# For an utterance: its key, and by the name of each CTM file its words, with times that count frames.
Found = Iterator[tuple[str, dict[str, Transcript]]]


def _in_frames(symbols: Symbols, transitions: TransitionModel, alignment: Array, words: Array) -> Transcript:
    return symbols.transcript(transitions, alignment, words, np.arange(len(alignment) + 1))


def words_in_alignments(ali: AliDir, data: DataDir, lang: LangDir, counts: UtteranceCounts) -> Found:
    """Those of the transcripts that were aligned."""
    symbols = Symbols(lang)
    phone_set = lang.phone_set
    silences = {phone_set.base_names[phone_set.bases[phone]] for phone in lang.silence}
    for archive in ali.archives:
        for key, alignment in ali.read(archive):
            if key not in data.text:
                counts.skipped[key] = "no transcript"
                continue
            transcript = _in_frames(symbols, ali.transitions, alignment, lang.word_ids(data.text[key]))
            has_other_words = any(phone.phone not in silences for phone in transcript.pauses)
            if has_other_words or len(transcript.words) != len(data.text[key]):
                counts.skipped[key] = "another transcript than was aligned"
            else:
                yield key, {"ctm": transcript}


def words_in_lattices(folder: Path, data: DataDir, lang: LangDir, lm_weights: range, counts: UtteranceCounts) -> Found:
    """Those of the best paths at each weight."""
    model_dir = folder if (folder / FINAL_MODEL).exists() else folder / ".."
    transitions = read_transitions(required_file(model_dir, FINAL_MODEL, "Keep a decode dir in its model's directory"))
    lang.check_model(transitions, model_dir)
    symbols = Symbols(lang)
    name = os.path.basename(os.path.abspath(data.path))
    for archive in lattice_files(folder):
        for key, lattice in read_lattices(archive):
            if not lattice.num_states:
                counts.skipped[key] = "an empty lattice"
                continue
            of_path: dict[bytes, Transcript] = {}  # Most weights share their best path.
            of_file = {}
            for lmwt in lm_weights:
                arcs = cheapest_arcs(lattice, lattice.costs(1 / lmwt))
                if arcs.tobytes() not in of_path:
                    path = path_of(lattice, arcs)
                    with error_context(archive, key):
                        transitions.check_paths(path.transition_ids)
                        of_path[arcs.tobytes()] = _in_frames(symbols, transitions, path.transition_ids, path.words)
                of_file[f"score_{lmwt}/{name}.ctm"] = of_path[arcs.tobytes()]
            yield key, of_file


def timed_words(
    key: str, in_frames: Transcript, times: FrameTimes, frame_shift: float | None, print_silence: bool
) -> list[TimedWord]:
    """From frames to seconds. A `frame_shift` overrides the data's own times."""
    spans = [(int(word.start), int(word.end), word.word) for word in in_frames.words]
    if print_silence:
        spans = sorted(spans + [(int(phone.start), int(phone.end), SILENCE) for phone in in_frames.pauses])
    if frame_shift or not times.vary:
        shift = np.float32(frame_shift or times.shift)  # Kaldi's precision decides how halves are rounded.
        return [(float(shift * first), float(shift * (end - first)), word) for first, end, word in spans]
    edges = times.alignment_edges(times.edges(key, None), int(in_frames.duration))
    if edges is None:
        raise InputError("its frames are not those of the data", "Give the data dir that was used", key=key)
    return [(edges[first], edges[end] - edges[first], word) for first, end, word in spans]
