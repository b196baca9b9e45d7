"""Comparing a stage's features with its model's, and passing their record on to the model that it writes.

Every run does both as its stage declares, so that no stage can forget.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldi_dt.io.dirs.feature_record import (
    data_records,
    describe_differences,
    mismatch_message,
    model_record,
    write_model_record,
)
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.messages import log
from kaldi_dt.stages.framework.declarations import Declaration


def warn_of_differences(results: Results, data: str | Path, reference: str | Path, phrases: list[str]) -> None:
    """If there are `phrases` from `describe_differences`, log them and add them to a stage's results."""
    if phrases:
        log.warning("%s", mismatch_message(data, reference, phrases))
        results.setdefault("feature_differences", {})[str(data)] = phrases


@contextmanager
def checking_features(stage: Declaration, out: Path, inputs: dict[str, str], results: Results) -> Iterator[None]:
    """Warn of features that do not fit before the block, and record those of a model in `out` after it.

    `inputs` are the paths that the stage reads, by the names of its arguments and options.
    """
    use = stage.features
    model_dir = next(
        (inputs[name] for name, kind in reversed([*stage.reads.items()]) if kind.has_model and name in inputs), ""
    )
    if not use:
        yield
        return

    model = model_record(model_dir) if model_dir else None
    data = inputs.get("source_data") or inputs.get("data", "")
    records = data_records(data) if data and (model or use.records_data) else []
    warn_of_differences(results, data, model_dir, describe_differences(records, model, use.compare))

    written = model
    if use.records_data and (records or not use.records_model):
        written = records[0] if records else None
        if mixed := describe_differences(records[1:], written):
            log.warning("%s mixes features that were made differently: for some, %s.", data, "; ".join(mixed))
            results.setdefault("feature_differences", {}).setdefault(data, []).extend(mixed)
            written = None
    if "dev_data" in inputs and written:
        phrases = describe_differences(data_records(inputs["dev_data"]), written)
        warn_of_differences(results, inputs["dev_data"], data if use.records_data and records else model_dir, phrases)

    yield
    if use.records_data or use.records_model:
        write_model_record(out, written)
