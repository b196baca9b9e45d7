"""Comparing a stage's features with its model's, and passing their record on to the model that it writes.

Every run does both as its stage declares, so that no stage can forget.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldi_dt.io.dirs.feature_record import (
    check_alike,
    data_records,
    describe_differences,
    model_record,
    refuse_differences,
    write_model_record,
)
from kaldi_dt.stages.framework.declarations import Declaration
from kaldi_dt.system.likelihood_scale import record_scale


@contextmanager
def checking_features(stage: Declaration, out: Path, inputs: dict[str, str]) -> Iterator[None]:
    """Refuse features that do not fit before the block, and record those of a model in `out` after it.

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
    refuse_differences(data, model_dir, describe_differences(records, model, use.compare))

    written = model
    if use.records_data and (records or not use.records_model):
        written = records[0] if records else None
        check_alike(data, records)
    if "dev_data" in inputs and written:
        phrases = describe_differences(data_records(inputs["dev_data"]), written)
        refuse_differences(inputs["dev_data"], data if use.records_data and records else model_dir, phrases)

    yield
    if use.records_data or use.records_model:
        write_model_record(out, written)
        record_scale(out, written)
