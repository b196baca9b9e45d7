"""train-attributes: detectors of phonological attributes."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.features.timing import GRID
from kaldi_dt.io.corpora.attribute_table import BUILT_IN, read_attribute_table
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.vfr_models import write_detectors
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import Run, log, stage_run
from kaldi_dt.stages.framework.utterance_counts import some_of
from kaldi_dt.stages.shared.extraction import seed_of
from kaldi_dt.stages.shared.frame_labels import Reference, frame_source, held_back_keys, map_frames, read_references
from kaldi_dt.vfr.attributes import CONTEXT, AttributeTable, Detectors, Samples, in_context, train_detectors

_HELD_BACK, _MOST_HELD_BACK = 0.05, 100
_MEMORY_SHARE = 0.2  # Of --max-memory, for the samples: joining them takes as much again.
_MOST_SAMPLES = 2_000_000


@dataclass(frozen=True)
class TrainAttributesOptions(DataPassOptions):
    table: str = option("", "attribute table: a file, english or russian; by default the one that has the phones")
    hidden_units: int = option(512, "size of the hidden layer", least=1, below=20000)
    num_epochs: int = option(12, "most passes over the samples", least=1)


@stage(TrainAttributesOptions)
def train_attributes(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Train an MLP on the phones of `ali`, which may be the ordinary 10 ms alignment whatever the rate of `data`."""
    settings, tables = TrainAttributesOptions.build(options), LangDir(lang)
    with stage_run("train-attributes", settings, exp, {"data": data, "lang": lang, "ali": ali}) as run:
        source = frame_source(data)
        references, phones = read_references(Path(ali), tables, source.keys, run.workers)
        run.counts.skipped |= {key: "no alignment" for key in source.keys if key not in references}
        table, rows = _rows_of(phones, tables, settings.table)
        distinct = list(dict.fromkeys(rows))
        row_of_phone = np.array([distinct.index(row) for row in rows])
        train, held_back = _samples(run, source, references, row_of_phone, settings.max_memory)
        seen = np.unique(train.rows)
        if len(seen) < 2 or not (known := np.isin(held_back.rows, seen)).any():
            remedy = "Give more data, and a table whose rows differ"
            raise InputError("the frames have fewer than two kinds of phone to tell apart", remedy, data)
        train = train._replace(rows=np.searchsorted(seen, train.rows))
        held_back = Samples(held_back.inputs[known], np.searchsorted(seen, held_back.rows[known]))

        def report(epoch: int, loss: float) -> None:
            run.results.setdefault("iterations", []).append({"iteration": epoch, "dev_cross_entropy": loss})
            log.info("Epoch %d: cross-entropy %.3f on the held-back frames", epoch, loss)

        membership, sizes = table.membership(distinct)[seen], (settings.hidden_units, settings.num_epochs)
        detectors = train_detectors(train, held_back, table.names, membership, *sizes, report, run.remember)
        write_detectors(run.dir, detectors)
        accuracies = _accuracies(detectors, table, held_back)
        run.results |= {"attributes": table.names, "samples": len(train.rows), "group_accuracy": accuracies}
        listed = ", ".join(f"{group} {accuracy:.1f}" for group, accuracy in accuracies.items())
        return run.finish(f"{len(table.names)} attributes. Cached-back frames right, in %: {listed}.")


def _rows_of(phones: list[str], lang: LangDir, name: str) -> tuple[AttributeTable, list[tuple[str, ...]]]:
    """A silence or noise phone that the table lacks takes the row of `sil` or `pau`."""
    known = lang.phone_set
    silences = {known.base_names[known.bases[phone]] for phone in lang.silence if phone < len(known.names)}
    tried = []
    for path in [BUILT_IN.get(name, name)] if name else BUILT_IN.values():
        table = read_attribute_table(path)
        quiet = table.row_of("sil") or table.row_of("pau")
        rows = {phone: table.row_of(phone) or (quiet if phone in silences else None) for phone in phones}
        if not (missing := [phone for phone, row in rows.items() if row is None]):
            return table, list(filter(None, rows.values()))
        tried.append((len(missing), str(path), missing))
    _, path, missing = min(tried)
    raise InputError(f"it has no row for {some_of(missing)}", "Give --table with a file that has every phone", path)


def _samples(
    run: Run, source: FeatureSource, references: dict[str, Reference], row_of_phone: Array, megabytes: int
) -> tuple[Samples, Samples]:
    """Of the training utterances and of those held back."""
    keys, times = list(references), FrameTimes(source.data)
    frames = sum(int(reference.bounds[-1]) for reference in references.values()) * max(GRID / times.shift, 1)
    sample = partial(_sample, references, times, row_of_phone, _MEMORY_SHARE * megabytes * 2**20, frames)
    found = dict(map_frames(sample, source, keys, run, "Sampling frames"))
    run.counts.check(source.data.path, "Give this data's alignments, made at 10 ms or at the rate of its features")
    if len({each.inputs.shape[1] for each in found.values()}) > 1:
        raise InputError("the features differ in dimension", "Compute them again", source.data.path / "feats.scp")
    held = held_back_keys(list(found), _HELD_BACK, _MOST_HELD_BACK, source.data.path)
    parts = [[each for key, each in found.items() if (key in held) == is_held] for is_held in (False, True)]
    train, held_back = (Samples(*map(np.concatenate, zip(*part, strict=True))) for part in parts)
    return train, held_back


def _sample(
    references: dict[str, Reference],
    times: FrameTimes,
    row_of_phone: Array,
    room: float,
    total: float,
    key: str,
    feats: Array,
    edges: Array,
) -> Samples:
    """The utterance's share of `total` frames that are to fit into `room` bytes."""
    phones = references[key].labels(references[key].edges(times, edges), edges)[1]
    share = min(room / (len(CONTEXT) * feats[0].nbytes), _MOST_SAMPLES) / total
    frames = np.flatnonzero(np.random.default_rng(seed_of(key)).random(len(feats)) < share)
    return Samples(in_context(feats, edges, frames), row_of_phone[phones[frames]])


def _accuracies(detectors: Detectors, table: AttributeTable, samples: Samples) -> dict[str, float]:
    posteriors = detectors.row_posteriors(samples.inputs) @ detectors.membership
    groups, truth = np.array([group for group, _ in table.attributes]), detectors.membership[samples.rows]
    return {
        name: 100
        * float(np.mean(posteriors[:, groups == group].argmax(axis=1) == truth[:, groups == group].argmax(axis=1)))
        for group, name in enumerate(table.groups)
    }
