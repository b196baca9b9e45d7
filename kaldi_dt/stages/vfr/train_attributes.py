"""train-attributes: detectors of phonological attributes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.corpus.frame_labels import (
    frame_source,
    read_references,
)
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.vfr_models import write_detectors
from kaldi_dt.messages import log
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, STARTS_MODEL_OF_ANY_KIND
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import DataPassOptions, input_option, option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.trainers.attribute_samples import attribute_rows, attribute_samples
from kaldi_dt.vfr.attribute_training import group_accuracies, train_detectors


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
        table, rows = attribute_rows(phones, lang_dir, settings.table)
        distinct = list(dict.fromkeys(rows))
        row_of_phone = np.array([distinct.index(row) for row in rows])
        train, held_out = attribute_samples(run, source, references, row_of_phone, settings.max_memory)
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
