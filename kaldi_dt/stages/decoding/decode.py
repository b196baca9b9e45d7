"""decode: lattices and best paths for a data dir."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import UsageError
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, FINAL_MODEL
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.recognition.adapted_decoding import AdaptingDecoder, FmllrDecoding, announced_models
from kaldi_dt.recognition.decoding import Vocabulary, decode_data, fit_search, load_graph, write_utterances
from kaldi_dt.recognition.feature_views import AdaptedFeatures
from kaldi_dt.stages.decoding.decode_dir import (
    DecodeDirOptions,
    finish_decoding,
    model_dir_above,
    require_model_above,
    score_after_decoding,
)
from kaldi_dt.stages.framework.declarations import DATA, GRAPH_OR_LANG, MODEL_ABOVE, SCORES
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.system.system import System, load_system


@dataclass(frozen=True)
class DecodeOptions(DecodeDirOptions):
    iter: str = option("", "decode with ITER.mdl in place of final.mdl")
    model: str = input_option("", "model file to decode with in place of final.mdl")
    transform_dir: str = input_option(
        "", "directory with this data's fMLLR transforms, trans.N; without it, those that the model needs are estimated"
    )
    stage: int = option(0, "with 1 or more, only score the lattices that are there")
    decode_extra_opts: str = option("", "further options of Kaldi's decoder, of which none is supported")

    KALDI_ONLY = ("parallel_opts",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.decode_extra_opts.strip():
            raise UsageError("--decode-extra-opts is not supported: give the beams as options of their own.")

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if self.model:
            reasons["iter"] = "--model names the model"
        return reasons


@stage(
    DecodeOptions,
    reads={"graph": GRAPH_OR_LANG, "data": DATA, "model_dir": MODEL_ABOVE},
    makes=DirType.LATTICES,
    features=SCORES,
)
def decode(graph: PathLike, data: PathLike, decode_dir: PathLike, **options: Any) -> Results:
    """Decode a data dir into lattices and score them, as Kaldi's steps/decode.sh does.

    It writes `lat.N.gz`, the best paths in `hyp.txt`, and their posterior probabilities in `confidence.txt`.
    For a speaker-adapted model without `--transform-dir`, it estimates the transforms and writes them to `trans.N`.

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

    Differences from Kaldi
    ----------------------
    - `local/score.sh` runs only with `--local-score true`. Otherwise our score runs, with `--scoring-opts`.
    - An adapted model without `--transform-dir` gets transforms, where Kaldi warns and decodes unadapted features. A
      `--transform-dir` may have any number of jobs.
    - There is no `splitN` in the data dir and no log for each job. `--num-threads` is for the whole stage.
      `--decode-extra-opts` is not supported.
    """
    settings = DecodeOptions.build(options)
    only_score = settings.stage > 0
    results = {} if only_score else _decode(Path(graph), Path(data), Path(decode_dir), settings)
    return results | score_after_decoding(data, graph, Path(decode_dir), settings, required=only_score)


def _find_model(out: Path, settings: DecodeOptions) -> tuple[Path, Path | None]:
    """The model directory, and the file to use in place of its `final.mdl`, if any."""
    model_dir = model_dir_above(out)
    if settings.model:
        if not any((model_dir / name).exists() for name in (FINAL_MODEL, *FEATURE_FILES)):
            model_dir = Path(settings.model).parent  # Nothing above `out` says which features the model takes.
        return model_dir, Path(settings.model)
    if settings.iter:
        return model_dir, model_dir / f"{settings.iter}.mdl"
    require_model_above(out)
    return model_dir, None


def _decode(graph_dir: Path, data: Path, out: Path, settings: DecodeOptions) -> Results:
    model_dir, model_file = _find_model(out, settings)
    system = load_system(model_dir, model_file)
    with stage_run(settings, out, model_dir=model_dir) as run:
        if system.needs_transforms and not settings.transform_dir:
            return _adapt_and_decode(run, system, graph_dir, data, settings)
        source = system.features(data, settings.transform_dir)
        vocabulary = Vocabulary(graph_dir)
        graph = load_graph(graph_dir, system.transitions, model_dir)
        utterances = decode_data(run, system.scorer, source, graph, settings.beams)
        return finish_decoding(run, source.data, write_utterances(run, run.dir, source.data, utterances), vocabulary)


def _adapt_and_decode(run: Run, system: System, graph_dir: Path, data: Path, settings: DecodeOptions) -> Results:
    """An ML model gets the lattices of decode-fmllr. A later one searches anew, as with `--transform-dir`."""
    assert system.adaptation
    source = system.unadapted_features(data)
    vocabulary = Vocabulary(graph_dir)
    silence = LangDir(graph_dir).silence
    graph = load_graph(graph_dir, system.transitions, system.dir)
    models = announced_models(system.adaptation, system.dir, data)
    cache = fit_search(run, graph, (system.scorer, models))
    decoder = AdaptingDecoder(source, models, silence, FmllrDecoding(settings.beams), run.workers, cache)
    transforms, lattices = decoder.estimate(graph)
    if system.adaptation.adaptation == system.model_file:
        utterances = decoder.rescored(lattices, transforms, system.scorer, run.counts)
    else:
        del lattices
        utterances = decode_data(run, system.scorer, AdaptedFeatures(decoder.source, transforms), graph, settings.beams)
    written = write_utterances(run, run.dir, source.data, utterances)
    transforms.write(run.dir, source.data, settings.nj)
    return finish_decoding(run, source.data, written, vocabulary, transforms)
