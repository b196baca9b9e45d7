"""The classify stage's work for a CRF, which classifies frames and not segments."""

from pathlib import Path

import numpy as np

from kaldi_dt.corpus.frame_labels import (
    alignment_edges,
    frame_source,
    map_frames,
    read_references,
    retime_or_skip,
)
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.evaluation.classification import Prediction
from kaldi_dt.features.timing import grid_of, resample
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.vfr.crf import CrfModel


def classify_frames(
    work: Workspace, data: PathLike, lang: LangDir, ali: Path, recogniser: CrfModel
) -> list[Prediction]:
    """A row for each 10 ms, whatever the rate of the features, with the phone that is most probable over that time."""
    source = frame_source(data, recogniser.dim)
    references, names = read_references(ali, lang, source.keys, work.workers)
    work.counts.skipped |= {key: "no alignment" for key in source.keys if key not in references}
    times = FrameTimes(source.data)

    def classify_one(key: str, feats: Array, edges: Array) -> Array:
        """The reference phone and the predicted phone of each 10 ms, (frames, 2)."""
        ali_edges = alignment_edges(references[key], times, edges)
        # An alignment is either at the rate of the features or already on the 10 ms grid.
        grid = grid_of(edges) if ali_edges is edges else ali_edges
        posteriors = recogniser.crf.phone_posteriors(recogniser.timing.frames(feats, edges))
        predicted = resample(posteriors, edges, grid).argmax(axis=1)
        _, phones = retime_or_skip(references[key], ali_edges, grid).frame_labels()
        return np.column_stack([phones, predicted])

    rows = []
    for key, pairs in map_frames(classify_one, source, list(references), work, "Classifying", checkpoint="classify"):
        for frame, (reference, predicted) in enumerate(pairs.tolist()):
            rows.append(Prediction(key, frame, 1, names[reference], recogniser.phones[predicted]))
    work.counts.check(source.data.path, "Give this data's alignments, made at 10 ms or at the rate of its features")
    return rows
