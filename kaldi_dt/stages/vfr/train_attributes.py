"""train-attributes: detectors of phonological attributes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.corpus.frame_labels import (
    ALIGNMENT_REMEDY,
    frame_source,
    held_back_keys,
    label_frames,
    map_frames,
    read_references,
)
from kaldi_dt.errors import InputError
from kaldi_dt.features.timing import GRID
from kaldi_dt.io.corpora.attribute_table import BUILT_IN, read_attribute_table
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.vfr_models import write_detectors
from kaldi_dt.messages import log, some_of
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.phone_boundaries import PhoneBoundaries
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, STARTS_MODEL_OF_ANY_KIND
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import DataPassOptions, input_option, option
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.vfr.attribute_training import LabelledFrames, group_accuracies, sample_frames, train_detectors
from kaldi_dt.vfr.attributes import AttributeTable

_HELD_OUT_SHARE = 0.05
_MAX_HELD_OUT = 100
_MEMORY_SHARE = 0.2  # Of --max-memory, for the samples: joining them takes as much again.


@dataclass(frozen=True)
class TrainAttributesOptions(DataPassOptions):
    table: str = input_option(
        "",
        "attribute table: a file, english or russian; by default the one that has the phones",
        ("english", "russian"),
    )
    hidden_units: int = option(512, "size of the hidden layer", least=1, below=20000)
    num_epochs: int = option(12, "largest number of passes over the samples", least=1)

    SAMPLES_TO_FIT_MEMORY = True


@stage(TrainAttributesOptions, reads=ALIGNED_DATA, makes=DirType.MODEL, features=STARTS_MODEL_OF_ANY_KIND, learns=True)
def train_attributes(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Train an MLP that detects phonological attributes, such as voicing and place, in each frame.

    Parameters
    ----------
    data : path
        Data dir with features at any frame rate.
    lang : path
        Lang dir.
    ali : path
        Alignment dir. It may be the ordinary 10 ms one, whatever the rate of `data`.
    exp : path
        Output directory, for append-attributes.

    Returns
    -------
    dict
        The contents of `results.json`: the names of the `attributes`, the number of `samples`, the held-out
        `group_accuracy` in per cent, and the cross-entropy in `iterations`.
    """
    settings = TrainAttributesOptions.build(options)
    lang_dir = LangDir(lang)
    with stage_run(settings, exp) as run:
        source = frame_source(data)
        references, phones = read_references(Path(ali), lang_dir, source.keys, run.workers)
        run.counts.skipped |= {key: "no alignment" for key in source.keys if key not in references}
        table, rows = _rows_of(phones, lang_dir, settings.table)
        distinct = list(dict.fromkeys(rows))
        row_of_phone = np.array([distinct.index(row) for row in rows])
        train, held_out = _samples(run, source, references, row_of_phone, settings.max_memory)
        seen = np.unique(train.rows)
        if len(seen) < 2 or not np.isin(held_out.rows, seen).any():
            remedy = "Give more data, and a table whose rows differ"
            raise InputError("the frames have fewer than two kinds of phone to tell apart", remedy, data)
        train = train.among(seen)
        held_out = held_out.among(seen)

        def report(epoch: int, loss: float) -> None:
            run.results.setdefault("iterations", []).append({"iteration": epoch, "dev_cross_entropy": loss})
            log.info("Epoch %d: cross-entropy %.3f on the held-back frames", epoch, loss)

        membership = table.membership(distinct)[seen]
        detectors = train_detectors(
            train,
            held_out,
            table.names,
            membership,
            settings.hidden_units,
            settings.num_epochs,
            report,
            run.checkpointed,
        )
        write_detectors(run.dir, detectors)
        accuracies = group_accuracies(detectors, table, held_out)
        run.results |= {"attributes": table.names, "samples": len(train.rows), "group_accuracy": accuracies}
        listed = ", ".join(f"{group} {accuracy:.1f}" for group, accuracy in accuracies.items())
        return run.finish(f"{len(table.names)} attributes. Held-back frames right, in %: {listed}.")


def _rows_of(phones: list[str], lang: LangDir, name: str) -> tuple[AttributeTable, list[tuple[str, ...]]]:
    """Find the attribute table, and the row of each phone in it.

    A silence or noise phone that the table lacks takes the row of `sil` or `pau`.
    """
    phone_set = lang.phone_set
    silences = {phone_set.base_names[phone_set.bases[phone]] for phone in lang.silence if phone < len(phone_set.names)}
    tried = []
    for path in [BUILT_IN.get(name, name)] if name else BUILT_IN.values():
        table = read_attribute_table(path)
        silence_row = table.row_of("sil") or table.row_of("pau")
        rows = {phone: table.row_of(phone) or (silence_row if phone in silences else None) for phone in phones}
        missing = [phone for phone, row in rows.items() if row is None]
        if not missing:
            return table, list(filter(None, rows.values()))
        tried.append((len(missing), str(path), missing))
    _, path, missing = min(tried)
    raise InputError(f"it has no row for {some_of(missing)}", "Give --table with a file that has every phone", path)


def _samples(
    run: Run, source: FeatureSource, references: Mapping[str, PhoneBoundaries], row_of_phone: Array, megabytes: int
) -> tuple[LabelledFrames, LabelledFrames]:
    """Sample the frames of the training utterances, and those of the held-out ones."""
    keys = list(references)
    times = FrameTimes(source.data)
    frames = sum(reference.num_frames for reference in references.values()) * max(GRID / times.shift, 1)
    draw = partial(_sample, references, times, row_of_phone, _MEMORY_SHARE * megabytes * 2**20, frames)
    samples = dict(map_frames(draw, source, keys, run, "Sampling frames", checkpoint="samples"))
    run.counts.check(source.data.path, ALIGNMENT_REMEDY)
    if len({each.inputs.shape[1] for each in samples.values()}) > 1:
        raise InputError("the features differ in dimension", "Compute them again", source.data.path / "feats.scp")
    held_out_keys = held_back_keys(list(samples), _HELD_OUT_SHARE, _MAX_HELD_OUT, source.data.path)
    train = [sample for key, sample in samples.items() if key not in held_out_keys]
    held_out = [sample for key, sample in samples.items() if key in held_out_keys]
    return LabelledFrames.join(train), LabelledFrames.join(held_out)


def _sample(
    references: Mapping[str, PhoneBoundaries],
    times: FrameTimes,
    row_of_phone: Array,
    max_bytes: float,
    total_frames: float,
    key: str,
    feats: Array,
    edges: Array,
) -> LabelledFrames:
    _, phones = label_frames(references[key], times, edges)
    return sample_frames(key, feats, edges, row_of_phone[phones], total_frames, max_bytes)
