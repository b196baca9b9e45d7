"""decode: lattices and best paths for a data dir."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import UsageError
from kaldi_dt.io.exp_dir import FEATURE_FILES
from kaldi_dt.io.results import Results
from kaldi_dt.io.streams import PathLike
from kaldi_dt.io.text import write_transcripts
from kaldi_dt.stages import score
from kaldi_dt.stages.arguments import split_arguments
from kaldi_dt.stages.options import option
from kaldi_dt.stages.recognition import SearchOptions, Vocabulary, decode_to_dir, load_graph
from kaldi_dt.stages.run import stage_run
from kaldi_dt.stages.systems import load_system
from kaldi_dt.stages.tally import some_of


@dataclass(frozen=True)
class Options(SearchOptions):
    iter: str = option("", "decode with ITER.mdl in place of final.mdl")
    model: str = option("", "decode with this model file")
    skip_scoring: bool = option(False, "do not run score afterwards; it runs only if the data has a text file")
    scoring_opts: str = option("", "options for score, as one string")
    stage: int = option(0, "with 1 or more, only score the lattices that are there")

    KALDI_ONLY = ("parallel_opts",)


def decode(graph: PathLike, data: PathLike, decode_dir: PathLike, **options: Any) -> Results:
    """Write `lat.N.gz`, `hyp.txt` and `confidence.txt`. The model is the one a level above `decode_dir`."""
    settings = Options.build(options)
    extra, scoring = split_arguments(shlex.split(settings.scoring_opts), score.Options)
    if extra:
        raise UsageError(f"--scoring-opts takes only options, not {extra[0]!r}.")
    score.Options.build(scoring)  # Refuse a bad one before the long work.
    results = _decode(Path(graph), Path(data), Path(decode_dir), settings) if settings.stage <= 0 else {}
    if not settings.skip_scoring and (Path(data, "text").exists() or settings.stage > 0):
        results["score"] = score.score(data, graph, decode_dir, **scoring)
    return results


def _decode(graph: Path, data: Path, out: Path, settings: Options) -> Results:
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
