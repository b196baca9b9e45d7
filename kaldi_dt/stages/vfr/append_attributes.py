"""append-attributes: features with the attributes' posteriors added."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.corpus.frame_labels import frame_source, map_frames
from kaldi_dt.corpus.passes import Skip
from kaldi_dt.errors import InputError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.features.record import FeatureRecord, FrontEndStep
from kaldi_dt.features.timing import resample
from kaldi_dt.io.corpora.attribute_table import ATTRIBUTE_NAMES, read_attribute_names
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import copy_files
from kaldi_dt.io.dirs.feature_record import data_record, digest_of
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.results import Results, read_results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.io.models.derived_dir import write_timing
from kaldi_dt.io.models.vfr_models import BOX, DETECTORS, read_detectors
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.preparation.new_data import EncodedUtterance, encode_utterance, write_new_data
from kaldi_dt.stages.framework.declarations import DATA, MODEL, SCORES_AT_ANY_RATE
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option, with_default
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.options.new_data import NewDataOptions


@dataclass(frozen=True)
class AppendAttributesOptions(NewDataOptions):
    source_data: str = input_option(
        "", "compute the posteriors on this 10 ms data dir, and interpolate them to the frames", kind=DATA
    )
    keep_feats: bool = option(True, "keep the features before the posteriors; with false, write the posteriors alone")
    compress: bool = with_default(NewDataOptions, "compress", False)


@stage(
    AppendAttributesOptions, reads={"data": DATA, "model_dir": MODEL}, makes=DirType.DATA, features=SCORES_AT_ANY_RATE
)
def append_attributes(data: PathLike, model_dir: PathLike, out_data: PathLike, **options: Any) -> Results:
    """Write a data dir with the attributes' posteriors as further columns of the features.

    They are computed on each frame of `data`, at its own rate.

    Parameters
    ----------
    data : path
        Data dir with features.
    model_dir : path
        Directory that train-attributes wrote.
    out_data : path
        Output data dir.

    Returns
    -------
    dict
        The contents of `results.json`, with the number of `frames` and their `dim`.
    """
    settings = AppendAttributesOptions.build(options)
    data_dir = DataDir(data)
    with stage_run(settings, out_data, source_data=settings.source_data or None) as run:
        if read_attribute_names(data_dir.path):
            raise InputError("its features already have attributes", "Give the data dir that it was made from", data)
        detectors = read_detectors(Path(model_dir))
        times = FrameTimes(data_dir)
        stored = FeatureSource(data_dir, Pipeline(norm_means=False, delta_order=0))
        width = _dim_of(stored)
        detector_source = frame_source(
            settings.source_data or _default_source(data_dir, width, detectors.dim), detectors.dim
        )
        if detector_source.data.path != data_dir.path and not FrameTimes(detector_source.data).are_ordinary:
            raise InputError(
                "its frames are not 10 ms apart", "Give another --source-data, or none", detector_source.data.path
            )

        def compute(key: str, raw: Array, edges: Array) -> EncodedUtterance:
            feats = (
                next(detector_source.read([key]))[1]
                if key in detector_source.data.feats
                else "no features in --source-data"
            )
            if isinstance(feats, str):
                raise Skip(feats)
            source_edges = times.alignment_edges(edges, len(feats))
            if source_edges is None:
                raise Skip("another length in --source-data")
            posteriors = detectors.posteriors(feats, source_edges)
            if source_edges is not edges:
                posteriors = resample(posteriors, source_edges, edges)
            columns = [raw, posteriors] if settings.keep_feats else [posteriors]
            return encode_utterance(np.hstack(columns), settings.compress, edges if times.vary else None)

        def describe(folder: Path) -> None:
            copy_files(data_dir.path, folder, ("delta_opts", "splice_opts"))
            write_timing(folder, times.shift, has_deltas=False)
            write_lines(folder / ATTRIBUTE_NAMES, detectors.names)

        first_posterior = width if settings.keep_feats else 0
        posterior_dims = first_posterior + np.arange(len(detectors.names))
        utterances = map_frames(compute, stored, stored.keys, run, "Attributes", checkpoint="attributes")
        record = _record(data_dir, Path(model_dir), settings.keep_feats, detector_source.data.path != data_dir.path)
        write_new_data(run, run.dir, data_dir, stored.keys, utterances, settings.nj, describe, record, posterior_dims)
        run.results["dim"] = int(posterior_dims[-1]) + 1
        return run.finish(f"{len(posterior_dims)} posteriors on each of {run.results['frames']} frames.")


def _record(data: DataDir, model_dir: Path, keep_feats: bool, has_source_data: bool) -> FeatureRecord | None:
    record = data_record(data.path)
    options = {"keep_feats": keep_feats, "source_data": has_source_data, "model_dir": digest_of(model_dir / DETECTORS)}
    return record and record.followed_by(FrontEndStep("append-attributes", options, str(model_dir.resolve())))


def _dim_of(source: FeatureSource) -> int:
    return next((feats.shape[1] for _, feats in source.read(source.keys) if not isinstance(feats, str)), 0)


def _default_source(data_dir: DataDir, width: int, dim: int) -> PathLike:
    """Detectors of ordinary MFCCs cannot read box features, but they can read the data that those were made from."""
    if width != dim and (data_dir.path / BOX).exists():
        origin = read_results(data_dir.path).get("inputs", {}).get("data")
        if origin and Path(origin, "feats.scp").exists():
            log.info("The detectors are not for box features: they read %s.", origin)
            return origin
    return data_dir.path
