"""classify: which phone a model takes each aligned segment for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.corpus.aligned_segments import read_segments
from kaldi_dt.corpus.frame_labels import timed_segments
from kaldi_dt.corpus.passes import map_scored
from kaldi_dt.evaluation.classification import Prediction
from kaldi_dt.evaluation.error_rates import GAP
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.messages import log
from kaldi_dt.recognition.auto_adaptation import features_for, from_transcripts
from kaldi_dt.recognition.crf_frames import classify_frames
from kaldi_dt.recognition.predictions import report_predictions
from kaldi_dt.search.segments import best_classes, class_scores
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, MODEL, SCORES
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.options.folding import FoldingOptions, phone_folding
from kaldi_dt.system.system import System, TreeSystem, load_class_hmms, load_model_dir
from kaldi_dt.vfr.crf import CrfModel


@dataclass(frozen=True)
class ClassifyOptions(FoldingOptions):
    baseline: str = input_option("", "classify dir of the same segments to compare with, by a paired bootstrap")
    transform_dir: str = input_option("", "directory with this data's fMLLR transforms; else those in ali, or new ones")


@stage(ClassifyOptions, reads=ALIGNED_DATA | {"model_dir": MODEL}, features=SCORES)
def classify(
    data: PathLike, lang: PathLike, ali: PathLike, model_dir: PathLike, out: PathLike, **options: Any
) -> Results:
    """Give each aligned phone segment to the phone whose HMM fits it best, and count the errors.

    With a directory from train-weight-tree, the tree decides level by level. A CRF classifies each 10 ms frame
    instead. Whatever the rate of the features, frames are counted on the 10 ms grid.

    Parameters
    ----------
    data : path
        Data dir with features.
    lang : path
        Lang dir with the model's phones.
    ali : path
        Alignments of this data, which may come from any model with the same phones.
    model_dir : path
        Model directory of any kind.
    out : path
        Directory for `predictions.txt`.

    Returns
    -------
    dict
        `accuracy` in %, the counts `segments`, `correct` and `errors`, the same `per_phone`, and `confusions`.
        `baseline` has the comparison, if one was asked for.

    Notes
    -----
    - A segment is scored by Viterbi through every phone's HMM, with unscaled transitions, between its aligned
      neighbours. The alignments may come from any model with the same phones.
    - `predictions.txt` has a line for each segment: utterance, first frame, frames, reference and predicted phone. That
      is `***` if the segment is too short for every HMM.
    - `--phone-map` and `--ignore-phones` change the counting, and never a decision.
    """
    settings = ClassifyOptions.build(options)
    lang_dir = LangDir(lang)
    with stage_run(settings, out) as run:
        folding = phone_folding(settings, lang_dir)
        model = load_model_dir(Path(model_dir), lang_dir)
        if isinstance(model, CrfModel):
            if settings.transform_dir:
                log.warning("--transform-dir has no effect: the CRF in %s takes unadapted features.", model_dir)
            rows = classify_frames(run, data, lang_dir, Path(ali), model)
        else:
            rows = _classify_segments(run, data, lang_dir, Path(ali), model, settings.transform_dir)
        return run.finish(*report_predictions(run, run.dir, rows, folding, settings.baseline))


def _classify_segments(
    run: Run, data: PathLike, lang: LangDir, ali: Path, model: System | TreeSystem, transform_dir: str
) -> list[Prediction]:
    system = model.system if isinstance(model, TreeSystem) else model
    hmms, phone_names = load_class_hmms(system, lang)
    names = [*phone_names, GAP]  # The last is predicted for a segment that is too short for every HMM.
    source = features_for(system, data, transform_dir, from_transcripts(system, lang, run.workers), ali)
    segments = read_segments(ali, lang, run.workers)
    times = FrameTimes(source.data)

    def classify_one(key: str, scores: FrameScores) -> list[Prediction]:
        retimed, on_grid = timed_segments(segments[key], times, key, scores.num_frames)
        spans = hmms.spans(retimed)
        if isinstance(model, TreeSystem):
            classes = model.classifier.classify(model.tree.root, scores.feats, spans)
        else:
            classes = best_classes(class_scores(hmms, scores, spans))
        starts = on_grid[spans.starts].tolist()
        ends = on_grid[spans.ends].tolist()
        references = hmms.labels(spans).tolist()
        return [
            Prediction(key, start, end - start, names[reference], names[predicted])
            for start, end, reference, predicted in zip(starts, ends, references, classes.tolist(), strict=True)
        ]

    run.counts.skipped |= {key: "no alignment" for key in source.keys if key not in segments}
    keys = [key for key in source.keys if key in segments]
    found = map_scored(
        classify_one, system.scorer, source, keys, run.workers, run.counts, "Classifying", checkpoint="classify"
    )
    rows = [row for _, utterance_rows in found for row in utterance_rows]
    remedy = "Give the alignments of this data, made at 10 ms or at the frame rate of its features"
    run.counts.check(source.data.path, remedy)
    return rows
