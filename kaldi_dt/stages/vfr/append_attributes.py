"""append-attributes: features with the attributes' posteriors added."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.features.timing import resample
from kaldi_dt.io.corpora.attribute_table import ATTRIBUTE_NAMES, read_attribute_names
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import copy_files
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.results import Results, read_results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.io.models.derived_dir import write_timing
from kaldi_dt.io.models.vfr_models import BOX, read_detectors
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option, with_default
from kaldi_dt.stages.framework.run import log, stage_run
from kaldi_dt.stages.shared.frame_labels import frame_source, map_frames
from kaldi_dt.stages.shared.systems import Skip
from kaldi_dt.stages.vfr.front_ends import Encoded, NewDataOptions, encoded, write_new_data


@dataclass(frozen=True)
class AppendAttributesOptions(NewDataOptions):
    source_data: str = option("", "compute the posteriors on this 10 ms data dir, and interpolate them to the frames")
    keep_feats: bool = option(True, "with false, write the posteriors alone")
    compress: bool = with_default(NewDataOptions, "compress", False)


@stage(AppendAttributesOptions)
def append_attributes(data: PathLike, model_dir: PathLike, out_data: PathLike, **options: Any) -> Results:
    """Write a data dir with the posteriors as further columns, computed on each frame of `data` at its own rate."""
    settings, tables = AppendAttributesOptions.build(options), DataDir(data)
    inputs: dict[str, PathLike | None] = {"data": data, "model_dir": model_dir, "source_data": settings.source_data}
    with stage_run("append-attributes", settings, out_data, inputs) as run:
        if read_attribute_names(tables.path):
            raise InputError("its features already have attributes", "Give the data dir that it was made from", data)
        detectors, times = read_detectors(Path(model_dir)), FrameTimes(tables)
        stored = FeatureSource(tables, Pipeline(norm_means=False, delta_order=0))
        width = _dim_of(stored)
        heard = frame_source(settings.source_data or _default_source(tables, width, detectors.dim), detectors.dim)
        if heard.data.path != tables.path and not FrameTimes(heard.data).are_ordinary:
            raise InputError("its frames are not 10 ms apart", "Give another --source-data, or none", heard.data.path)

        def compute(key: str, raw: Array, edges: Array) -> Encoded:
            feats = next(heard.read([key]))[1] if key in heard.data.feats else "no features in --source-data"
            if isinstance(feats, str):
                raise Skip(feats)
            if (own := times.alignment_edges(edges, len(feats))) is None:
                raise Skip("another length in --source-data")
            posteriors = detectors.posteriors(feats, own)
            columns = [raw] * settings.keep_feats + [posteriors if own is edges else resample(posteriors, own, edges)]
            return encoded(np.hstack(columns), settings.compress, edges if times.vary else None)

        def describe(folder: Path) -> None:
            copy_files(tables.path, folder, ("delta_opts",))
            write_timing(folder, times.shift, has_deltas=False)
            write_lines(folder / ATTRIBUTE_NAMES, detectors.names)

        plain = width * settings.keep_feats + np.arange(len(detectors.names))
        utterances = map_frames(compute, stored, stored.keys, run, "Attributes")
        write_new_data(run, tables, stored.keys, utterances, settings.nj, describe, plain)
        run.results["dim"] = int(plain[-1]) + 1
        return run.finish(f"{len(plain)} posteriors on each of {run.results['frames']} frames.")


def _dim_of(source: FeatureSource) -> int:
    return next((feats.shape[1] for _, feats in source.read(source.keys) if not isinstance(feats, str)), 0)


def _default_source(tables: DataDir, width: int, dim: int) -> PathLike:
    """Detectors of ordinary MFCCs cannot read box features, but they can read the data that those were made from."""
    if width != dim and (tables.path / BOX).exists():
        origin = read_results(tables.path).get("inputs", {}).get("data")
        if origin and Path(origin, "feats.scp").exists():
            log.info("The detectors are not for box features: they read %s.", origin)
            return origin
    return tables.path
