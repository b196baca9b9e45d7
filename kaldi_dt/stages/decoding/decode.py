"""decode: lattices and best paths for a data dir."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import UsageError
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.arguments import split_arguments
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.framework.utterance_counts import some_of
from kaldi_dt.stages.shared.model_dir import load_system
from kaldi_dt.stages.shared.recognition import SearchOptions, Vocabulary, decode_to_dir, load_graph, write_hypotheses
from kaldi_dt.stages.shared.scoring import ScoreOptions, score_decode_dir


@dataclass(frozen=True)
class DecodeOptions(SearchOptions):
    iter: str = option("", "decode with ITER.mdl in place of final.mdl")
    model: str = input_option("", "model file to decode with in place of final.mdl")
    skip_scoring: bool = option(False, "do not run score afterwards; it runs only if the data has a text file")
    scoring_opts: str = option("", "options for the score stage, as one string")
    stage: int = option(0, "with 1 or more, only score the lattices that are there")

    KALDI_ONLY = ("parallel_opts",)


@stage(DecodeOptions)
def decode(graph: PathLike, data: PathLike, decode_dir: PathLike, **options: Any) -> Results:
    """Decode a data dir into lattices and score them, as Kaldi's steps/decode.sh does.

    It writes `lat.N.gz`, the best paths in `hyp.txt`, and their posterior probabilities in `confidence.txt`.

    Parameters
    ----------
    graph : path
        Graph dir, made by mkgraph.
    data : path
        Data dir with features. It is scored if it has a `text`.
    decode_dir : path
        Directory to write. The model is the one a level above it.

    Returns
    -------
    dict
        `frames`, `lattice_depth`, `partial` (the utterances that did not reach the end of the graph), and `score`
        (what the score stage returns).
    """
    settings = DecodeOptions.build(options)
    scoring = _scoring_options(settings.scoring_opts)  # A bad one is refused before the long work.
    only_score = settings.stage > 0
    results = {} if only_score else _decode(Path(graph), Path(data), Path(decode_dir), settings)
    if not settings.skip_scoring and (only_score or Path(data, "text").exists()):
        results["score"] = score_decode_dir(data, graph, Path(decode_dir), scoring)
    return results


def _scoring_options(line: str) -> ScoreOptions:
    arguments, given = split_arguments(shlex.split(line), ScoreOptions)
    if arguments:
        raise UsageError(f"--scoring-opts takes only options, not {arguments[0]!r}.")
    return ScoreOptions.build(given)


def _find_model(out: Path, settings: DecodeOptions) -> tuple[Path, Path | None]:
    """The model directory, and the file to use in place of its `final.mdl`, if any."""
    model_dir = out.resolve().parent if out.name in ("", "..") else out.parent
    if settings.model:
        if not any((model_dir / name).exists() for name in ("final.mdl", *FEATURE_FILES)):
            model_dir = Path(settings.model).parent  # Nothing above `out` says which features the model takes.
        return model_dir, Path(settings.model)
    if settings.iter:
        return model_dir, model_dir / f"{settings.iter}.mdl"
    return model_dir, None


def _decode(graph_dir: Path, data: Path, out: Path, settings: DecodeOptions) -> Results:
    model_dir, model_file = _find_model(out, settings)
    system = load_system(model_dir, model_file)
    with stage_run("decode", settings, out, {"graph": graph_dir, "data": data, "model_dir": model_dir}) as run:
        source = system.features(data, settings.transform_dir)
        vocabulary = Vocabulary(graph_dir)
        graph = load_graph(graph_dir, system.transitions, model_dir)
        best_words = decode_to_dir(run, system.scorer, source, graph, settings, allow_partial=True)
        write_hypotheses(out, source.keys, best_words, vocabulary)
        partial = run.results["partial"]
        if partial:
            return run.finish(f"{len(partial)} did not reach the end of the graph: {some_of(partial)}.")
        return run.finish()
