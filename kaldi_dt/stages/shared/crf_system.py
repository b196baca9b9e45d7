"""A CRF's model dir as something that recognises and classifies a data dir."""

from functools import partial
from pathlib import Path

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.evaluation.classification import Prediction
from kaldi_dt.features.timing import grid_of, resample
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.run import Run
from kaldi_dt.stages.shared.frame_labels import Reference, frame_source, map_frames, read_references
from kaldi_dt.vfr.crf import Recogniser


def frame_rows(run: Run, data: PathLike, lang: LangDir, ali: Path, recogniser: Recogniser) -> list[Prediction]:
    """A row for each 10 ms, whatever the rate of the features, with the phone that is likeliest over that time."""
    source = frame_source(data, recogniser.dim)
    references, names = read_references(ali, lang, source.keys, run.workers)
    run.counts.skipped |= {key: "no alignment" for key in source.keys if key not in references}
    function = partial(_classify, recogniser, FrameTimes(source.data), references)
    rows = [
        Prediction(key, frame, 1, names[said], recogniser.phones[heard])
        for key, pairs in map_frames(function, source, list(references), run, "Classifying")
        for frame, (said, heard) in enumerate(pairs.tolist())
    ]
    run.counts.check(source.data.path, "Give this data's alignments, made at 10 ms or at the rate of its features")
    return rows


def _classify(
    recogniser: Recogniser, times: FrameTimes, references: dict[str, Reference], key: str, feats: Array, edges: Array
) -> Array:
    aligned = references[key].edges(times, edges)
    grid = grid_of(edges) if aligned is edges else aligned
    posteriors = resample(recogniser.crf.phone_posteriors(recogniser.timing.frames(feats, edges)), edges, grid)
    return np.column_stack([references[key].labels(aligned, grid)[1], posteriors.argmax(axis=1)])
