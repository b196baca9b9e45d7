"""classify: which phone a model takes each aligned segment for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.evaluation.classification import Prediction
from kaldi_dt.evaluation.error_rates import GAP
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.search.segments import best_classes, class_scores
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.shared.aligned_segments import read_segments, transforms_for
from kaldi_dt.stages.shared.crf_system import frame_rows
from kaldi_dt.stages.shared.frame_labels import timed_segments
from kaldi_dt.stages.shared.model_dir import System, TreeSystem, load_class_hmms, load_model_dir
from kaldi_dt.stages.shared.predictions import FoldingOptions, phone_folding, report_predictions
from kaldi_dt.stages.shared.systems import map_scored
from kaldi_dt.vfr.crf import Recogniser


@dataclass(frozen=True)
class ClassifyOptions(FoldingOptions):
    baseline: str = option("", "classify dir of the same segments to compare with, by a paired bootstrap")
    transform_dir: str = option("", "directory with this data's fMLLR transforms, if not the alignments' own")


@stage(ClassifyOptions)
def classify(
    data: PathLike, lang: PathLike, ali: PathLike, model_dir: PathLike, out: PathLike, **options: Any
) -> Results:
    """Give each phone segment of `ali` to the phone whose HMM fits it best, and write `predictions.txt`.

    With a directory from train-weight-tree, the tree decides level by level. `ali` must be of this data, but may
    come from any model with the same phones. A CRF classifies each 10 ms frame instead. Whatever the rate of the
    features, frames are counted on the 10 ms grid.
    """
    settings, tables = ClassifyOptions.build(options), LangDir(lang)
    with stage_run("classify", settings, out, {"data": data, "lang": lang, "ali": ali, "model_dir": model_dir}) as run:
        folding = phone_folding(settings, tables)
        model = load_model_dir(Path(model_dir), tables)
        if isinstance(model, Recogniser):
            rows = frame_rows(run, data, tables, Path(ali), model)
        else:
            rows = _segment_rows(run, data, tables, Path(ali), model, settings)
        return run.finish(*report_predictions(run, rows, folding, settings.baseline))


def _segment_rows(
    run: Run, data: PathLike, lang: LangDir, ali: Path, model: System | TreeSystem, settings: ClassifyOptions
) -> list[Prediction]:
    system = model.system if isinstance(model, TreeSystem) else model
    hmms, names = load_class_hmms(system, lang)
    source = system.features(data, transforms_for(system, settings.transform_dir, ali))
    segments = read_segments(ali, lang, run.workers)
    times = FrameTimes(source.data)
    spelled = [*names, GAP]  # The last is for a segment too short for every HMM.

    def classify_one(key: str, scores: FrameScores) -> list[Prediction]:
        own, on_grid = timed_segments(segments[key], times, key, scores.num_frames)
        spans = hmms.spans(own)
        columns = on_grid[spans.starts], on_grid[spans.ends] - on_grid[spans.starts], hmms.labels(spans)
        if isinstance(model, TreeSystem):
            predicted = model.classifier.classify(model.tree.root, scores.feats, spans)
        else:
            predicted = best_classes(class_scores(hmms, scores, spans))
        return [
            Prediction(key, first, frames, spelled[said], spelled[heard])
            for first, frames, said, heard in zip(*(column.tolist() for column in (*columns, predicted)), strict=True)
        ]

    run.counts.skipped |= {key: "no alignment" for key in source.keys if key not in segments}
    keys = [key for key in source.keys if key in segments]
    found = map_scored(
        classify_one, system.scorer, source, keys, run.workers, run.counts, "Classifying", resumable=True
    )
    rows = [row for _, own in found for row in own]
    run.counts.check(
        source.data.path, "Give the alignments of this data, made at 10 ms or at the frame rate of its features"
    )
    return rows
