"""Frames labelled with phonological attributes, for training their detectors."""

from collections.abc import Mapping
from functools import partial

from kaldi_dt.corpus.frame_labels import (
    ALIGNMENT_REMEDY,
    held_back_keys,
    label_frames,
    map_frames,
)
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.features.timing import GRID
from kaldi_dt.io.corpora.attribute_table import BUILT_IN, read_attribute_table
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.messages import some_of
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.phone_boundaries import PhoneBoundaries
from kaldi_dt.vfr.attribute_training import LabelledFrames, sample_frames
from kaldi_dt.vfr.attributes import AttributeTable

_HELD_OUT_SHARE = 0.05
_MAX_HELD_OUT = 100
_MEMORY_SHARE = 0.2  # Of --max-memory, for the samples: joining them takes as much again.


def attribute_rows(phones: list[str], lang: LangDir, name: str) -> tuple[AttributeTable, list[tuple[str, ...]]]:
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


def attribute_samples(
    work: Workspace,
    source: FeatureSource,
    references: Mapping[str, PhoneBoundaries],
    row_of_phone: Array,
    megabytes: int,
) -> tuple[LabelledFrames, LabelledFrames]:
    """Sample the frames of the training utterances, and those of the held-out ones."""
    keys = list(references)
    times = FrameTimes(source.data)
    frames = sum(reference.num_frames for reference in references.values()) * max(GRID / times.shift, 1)
    draw = partial(_sample, references, times, row_of_phone, _MEMORY_SHARE * megabytes * 2**20, frames)
    samples = dict(map_frames(draw, source, keys, work, "Sampling frames", checkpoint="samples"))
    work.counts.check(source.data.path, ALIGNMENT_REMEDY)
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
