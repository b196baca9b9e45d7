"""decode: lattices and best paths for a data dir."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import UsageError
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import write_transcripts
from kaldi_dt.stages.decoding import score
from kaldi_dt.stages.framework.arguments import split_arguments
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.framework.utterance_counts import some_of
from kaldi_dt.stages.shared.recognition import SearchOptions, Vocabulary, decode_to_dir, load_graph
from kaldi_dt.stages.shared.systems import load_system


@dataclass(frozen=True)
class DecodeOptions(SearchOptions):
    iter: str = option("", "decode with ITER.mdl in place of final.mdl")
    model: str = option("", "decode with this model file")
    skip_scoring: bool = option(False, "do not run score afterwards; it runs only if the data has a text file")
    scoring_opts: str = option("", "options for score, as one string")
    stage: int = option(0, "with 1 or more, only score the lattices that are there")

    KALDI_ONLY = ("parallel_opts",)


@stage(DecodeOptions)
def decode(graph: PathLike, data: PathLike, decode_dir: PathLike, **options: Any) -> Results:
    """Write `lat.N.gz`, `hyp.txt` and `confidence.txt`. The model is the one a level above `decode_dir`."""
    settings = DecodeOptions.build(options)
    extra, scoring = split_arguments(shlex.split(settings.scoring_opts), score.ScoreOptions)
    if extra:
        raise UsageError(f"--scoring-opts takes only options, not {extra[0]!r}.")
    score.ScoreOptions.build(scoring)  # Refuse a bad one before the long work.
    results = _decode(Path(graph), Path(data), Path(decode_dir), settings) if settings.stage <= 0 else {}
    if not settings.skip_scoring and (Path(data, "text").exists() or settings.stage > 0):
        results["score"] = score.score(data, graph, decode_dir, **scoring)
    return results


def _decode(graph: Path, data: Path, out: Path, settings: DecodeOptions) -> Results:
    model_dir = out.parent if out.name not in ("", "..") else out.resolve().parent
    if settings.model and not any((model_dir / name).exists() for name in ("final.mdl", *FEATURE_FILES)):
        model_dir = Path(settings.model).parent  # Nothing above says which features the model takes.
    system = load_system(model_dir, settings.model or (settings.iter and model_dir / f"{settings.iter}.mdl"))
    with stage_run("decode", settings, out, {"graph": graph, "data": data, "model_dir": model_dir}) as run:
        source, vocabulary = system.features(data, settings.transform_dir), Vocabulary(graph)
        searchable = load_graph(graph, system.transitions, model_dir)
        best = decode_to_dir(run, system.scorer, source, searchable, settings, allow_partial=True)
        write_transcripts(out / "hyp.txt", {key: vocabulary(best[key]) for key in source.keys if key in best})
        partial = run.results["partial"]
        return run.finish(*[f"{len(partial)} did not reach the end of the graph: {some_of(partial)}."] * bool(partial))
