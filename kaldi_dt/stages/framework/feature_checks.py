"""Comparing a stage's features with its model's, and passing their record on to the model that it writes.

Every run does both, and finds the directories by the names of the stage's inputs, so that no stage can forget.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldi_dt.features.record import (
    Difference,
    FeatureRecord,
    analysis_differences,
    differences,
    framing_differences,
)
from kaldi_dt.io.dirs.feature_record import (
    Comparison,
    data_records,
    describe_differences,
    mismatch_message,
    model_record,
    write_model_record,
)
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.stages.framework.log_files import log

_MODEL_INPUTS = ("model_dir", "src", "ali")  # The first of these that a stage has is the model that it uses.
# These have a data dir and a model among their inputs, but do not put the data dir's features to the model.
_WITHOUT_FEATURES = ("export-lhotse", "train-vfr")
# These go on with the model that they are given, so it is still that model's features if the data's are unknown.
_REFINING = ("train-pmce", "train-mmi", "train-mpe", "train-mce", "train-weight-tree")
# These copy the model that they are given.
_COPYING = ("align", "align-fmllr", "retime-ali", "shrink-tpc")


def _across_kinds(features: FeatureRecord, model: FeatureRecord) -> list[Difference]:
    """For filterbanks with alignments from MFCCs, of which only the frames must agree."""
    compare = analysis_differences if features.kind == model.kind else framing_differences
    return compare(features, model)


def _comparison_for(stage: str) -> Comparison:
    if stage in ("train-gdt", "train-crf", "train-attributes", "train-nnet"):
        return _across_kinds
    # Alignments of the ordinary features are how a model of a front end's is started, and detectors run at any rate.
    if stage == "append-attributes" or (stage.startswith("train-") and stage not in _REFINING):
        return analysis_differences
    return differences


def warn_of_differences(results: Results, data: str | Path, reference: str | Path, phrases: list[str]) -> None:
    """If there are `phrases` from `describe_differences`, log them and add them to a stage's results."""
    if phrases:
        log.warning("%s", mismatch_message(data, reference, phrases))
        results.setdefault("feature_differences", {})[str(data)] = phrases


@contextmanager
def checking_features(stage: str, out: Path, inputs: dict[str, str], results: Results) -> Iterator[None]:
    """Warn of features that do not fit before the block, and record those of a model in `out` after it.

    `inputs` are the paths that the stage reads, by the names of its arguments and options.
    """
    model_dir = next((inputs[name] for name in _MODEL_INPUTS if name in inputs), "")
    is_training = stage.startswith("train-")
    if stage in _WITHOUT_FEATURES or not (model_dir or is_training):
        yield
        return

    model = model_record(model_dir) if model_dir else None
    data = inputs.get("source_data") or inputs.get("data", "")
    records = data_records(data) if data and (model or is_training) else []
    warn_of_differences(results, data, model_dir, describe_differences(records, model, _comparison_for(stage)))

    written = model
    if is_training and (records or stage not in _REFINING):
        written = records[0] if records else None
        if mixed := describe_differences(records[1:], written):
            log.warning("%s mixes features that were made differently: for some, %s.", data, "; ".join(mixed))
            results.setdefault("feature_differences", {}).setdefault(data, []).extend(mixed)
            written = None
    if "dev_data" in inputs and written:
        phrases = describe_differences(data_records(inputs["dev_data"]), written)
        warn_of_differences(results, inputs["dev_data"], data if is_training and records else model_dir, phrases)

    yield
    if is_training or stage in _COPYING:
        write_model_record(out, written)
