"""get-ctm: the times of the words in alignments or lattices."""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.errors import InputError, UsageError, error_context
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.ctm import CtmWriter, TimedWord
from kaldi_dt.io.dirs.data_dir import DataDir, required_file
from kaldi_dt.io.dirs.exp_dir import FINAL_MODEL, lattice_files
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.archives import read_lattices
from kaldi_dt.io.kaldi.model import read_transitions
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.lattice.paths import cheapest_arcs, path_of
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognizer.results import Transcript
from kaldi_dt.recognizer.symbols import Symbols
from kaldi_dt.stages.framework.declarations import ALI, DATA, LANG, LATTICES, SCORES
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, option
from kaldi_dt.stages.framework.run import stage_run

_SILENCE = "<eps>"
# For an utterance: its key, and by the name of each CTM file its words, with times that count frames.
Found = Iterator[tuple[str, dict[str, Transcript]]]


@dataclass(frozen=True)
class GetCtmOptions(StageOptions):
    source: str = option(
        "auto",
        "what to read, where a directory has both; auto is alignments",
        choices=("auto", "alignments", "lattices"),
    )
    min_lmwt: int = option(5, "lowest LM weight, for lattices", least=1)
    max_lmwt: int = option(20, "highest LM weight, for lattices", least=1, below=1000)
    frame_shift: float | None = option(None, "seconds from frame to frame; auto is as the data dir says", above=0)
    use_segments: bool = option(True, "with a segments file, give recordings and times in them, not utterances")
    print_silence: bool = option(False, f"give optional silence a line too, as {_SILENCE}")

    KALDI_ONLY = ("cmd", "stage")

    def __post_init__(self) -> None:
        if self.min_lmwt > self.max_lmwt:
            raise UsageError(f"--min-lmwt {self.min_lmwt} is above --max-lmwt {self.max_lmwt}.")


@stage(GetCtmOptions, reads={"data": DATA, "lang": LANG, "ali": ALI, "lattice_dir": LATTICES}, features=SCORES)
def get_ctm(data: PathLike, lang: PathLike, ali_or_decode_dir: PathLike, out: PathLike = "", **options: Any) -> Results:
    """Write the words of alignments or lattices with their times, as Kaldi's get_train_ctm.sh and get_ctm.sh do.

    Alignments give `ctm`. Lattices give `score_N/DATA.ctm` for each LM weight N, where DATA is the data dir's name.
    As in Kaldi, a frame's time is the start of its window.

    Parameters
    ----------
    data : path
        The data dir that was aligned or decoded.
    lang : path
        Lang dir; for lattices a graph dir will do.
    ali_or_decode_dir : path
        Alignment dir, or decode dir with the model one level above it.
    out : path, optional
        Where to write, if not there.

    Returns
    -------
    dict
        `files` has the paths of the CTM files.
    """
    settings = GetCtmOptions.build(options)
    data_dir, lang_dir, folder = DataDir(data), LangDir(lang), Path(ali_or_decode_dir)
    has_alignments = settings.source == "alignments" or (settings.source == "auto" and (folder / "ali.1.gz").exists())
    if settings.source == "auto" and not has_alignments:
        required_file(folder, "lat.1.gz", "Give a directory of alignments or lattices, made by align or decode")
    ali, lattice_dir = (folder, None) if has_alignments else (None, folder)
    with stage_run(settings, out or folder, in_place=True, ali=ali, lattice_dir=lattice_dir) as run:
        if has_alignments:
            found = _in_alignments(AliDir(folder, lang_dir), data_dir, lang_dir, run.counts)
        else:
            found = _in_lattices(folder, data_dir, lang_dir, settings, run.counts)
        times = FrameTimes(data_dir)
        writer = CtmWriter(data_dir, settings.frame_shift or times.shift, settings.use_segments)
        lines: dict[str, list[str]] = defaultdict(list)
        for key, transcripts in found:
            for name, transcript in transcripts.items():
                lines[name] += writer.lines(key, _timed_words(key, transcript, times, settings))
            run.counts.used += 1
        run.counts.check(folder, "Give the data dir and the lang dir that it was made from")
        for name in lines:
            (run.dir / name).parent.mkdir(exist_ok=True)
            write_lines(run.dir / name, lines[name])
        files = run.results["files"] = [str(run.dir / name) for name in lines]
        return run.finish(f"Wrote {files[0]}" + (f" to {files[-1]}" if len(files) > 1 else ""))


def _in_frames(symbols: Symbols, transitions: TransitionModel, alignment: Array, words: Array) -> Transcript:
    return symbols.transcript(transitions, alignment, words, np.arange(len(alignment) + 1))


def _in_alignments(ali: AliDir, data: DataDir, lang: LangDir, counts: UtteranceCounts) -> Found:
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


def _in_lattices(folder: Path, data: DataDir, lang: LangDir, settings: GetCtmOptions, counts: UtteranceCounts) -> Found:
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
            for lmwt in range(settings.min_lmwt, settings.max_lmwt + 1):
                arcs = cheapest_arcs(lattice, lattice.costs(1 / lmwt))
                if arcs.tobytes() not in of_path:
                    path = path_of(lattice, arcs)
                    with error_context(archive, key):
                        transitions.check_paths(path.transition_ids)
                        of_path[arcs.tobytes()] = _in_frames(symbols, transitions, path.transition_ids, path.words)
                of_file[f"score_{lmwt}/{name}.ctm"] = of_path[arcs.tobytes()]
            yield key, of_file


def _timed_words(key: str, in_frames: Transcript, times: FrameTimes, settings: GetCtmOptions) -> list[TimedWord]:
    spans = [(int(word.start), int(word.end), word.word) for word in in_frames.words]
    if settings.print_silence:
        spans = sorted(spans + [(int(phone.start), int(phone.end), _SILENCE) for phone in in_frames.pauses])
    if settings.frame_shift or not times.vary:
        shift = np.float32(settings.frame_shift or times.shift)  # Kaldi's precision decides how halves are rounded.
        return [(float(shift * first), float(shift * (end - first)), word) for first, end, word in spans]
    edges = times.alignment_edges(times.edges(key, None), int(in_frames.duration))
    if edges is None:
        raise InputError("its frames are not those of the data", "Give the data dir that was used", key=key)
    return [(edges[first], edges[end] - edges[first], word) for first, end, word in spans]
