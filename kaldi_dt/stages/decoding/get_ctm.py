"""get-ctm: the times of the words in alignments or lattices."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import UsageError
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.ctm import CtmWriter
from kaldi_dt.io.dirs.data_dir import DataDir, required_file
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.recognizer.word_times import SILENCE, timed_words, words_in_alignments, words_in_lattices
from kaldi_dt.stages.framework.declarations import ALI, DATA, LANG, LATTICES
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, option
from kaldi_dt.stages.framework.run import stage_run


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
    print_silence: bool = option(False, f"give optional silence a line too, as {SILENCE}")

    KALDI_ONLY = ("cmd", "stage")

    def __post_init__(self) -> None:
        if self.min_lmwt > self.max_lmwt:
            raise UsageError(f"--min-lmwt {self.min_lmwt} is above --max-lmwt {self.max_lmwt}.")


@stage(GetCtmOptions, reads={"data": DATA, "lang": LANG, "ali": ALI, "lattice_dir": LATTICES})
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
            found = words_in_alignments(AliDir(folder, lang_dir), data_dir, lang_dir, run.counts)
        else:
            found = words_in_lattices(
                folder, data_dir, lang_dir, range(settings.min_lmwt, settings.max_lmwt + 1), run.counts
            )
        times = FrameTimes(data_dir)
        writer = CtmWriter(data_dir, settings.frame_shift or times.shift, settings.use_segments)
        lines: dict[str, list[str]] = defaultdict(list)
        for key, transcripts in found:
            for name, transcript in transcripts.items():
                lines[name] += writer.lines(
                    key, timed_words(key, transcript, times, settings.frame_shift, settings.print_silence)
                )
            run.counts.used += 1
        run.counts.check(folder, "Give the data dir and the lang dir that it was made from")
        for name in lines:
            (run.dir / name).parent.mkdir(exist_ok=True)
            write_lines(run.dir / name, lines[name])
        files = run.results["files"] = [str(run.dir / name) for name in lines]
        return run.finish(f"Wrote {files[0]}" + (f" to {files[-1]}" if len(files) > 1 else ""))
