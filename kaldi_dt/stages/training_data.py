"""Features, alignments and lattices of a data dir, checked against each other and parsed once."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.acoustic.gmm import Model
from kaldi_dt.arrays import Array
from kaldi_dt.errors import blame
from kaldi_dt.io.archives import read_alignments, read_lattices
from kaldi_dt.io.exp_dir import alignment_files, lattice_files
from kaldi_dt.io.feature_source import FeatureSource
from kaldi_dt.jobs.corpus import ShelvedCorpus
from kaldi_dt.jobs.shelf import Held, Shelf
from kaldi_dt.lattice import Lattice
from kaldi_dt.stages.options import DataPassOptions, option
from kaldi_dt.stages.run import Run
from kaldi_dt.training.criterion import Utterance

# A batch has accumulators of its own, so it must be long enough to pay for clearing and adding them.
_BATCH_FRAMES, _BATCH_FRAMES_A_GAUSSIAN = 16000, 2
_USUAL_FRAMES = 500
_SHELF_SHARE = 0.5  # Of --max-memory; the rest is for the interpreter, the model and each thread's work.


@dataclass(frozen=True)
class CorpusOptions(DataPassOptions):
    max_memory: int = option(4096, "megabytes; features and lattices beyond half of it wait on disk", least=1)


def load_corpus(
    run: Run,
    source: FeatureSource,
    model: Model | None,
    ali: Path | None,
    denlats: Path | None,
    transcripts: dict[str, Array] | None,
    max_megabytes: float,
) -> ShelvedCorpus:
    """Utterances that cannot be used go into `run.tally`, and more than half of them is an error.

    `model` is the one that `ali` and `denlats` belong to. Without `ali`, alignments are empty.
    """
    shelf = run.cleanup.enter_context(closing(Shelf(int(_SHELF_SHARE * max_megabytes * 2**20), run.dir)))

    def shelve(
        files: list[Path], read: Callable[[Path], Iterator[tuple[str, Any]]], title: str
    ) -> dict[str, tuple[int, Held[Any]]]:
        def shelve_file(path: Path) -> dict[str, tuple[int, Held[Any]]]:
            held = {}
            for key, value in read(path):
                if key in source.data.feats:
                    with blame(path, key):
                        is_lattice = isinstance(value, Lattice)
                        assert model is not None
                        model.transitions.check_ids(value.transition_ids if is_lattice else value)
                        held[key] = value.num_frames if is_lattice else len(value), shelf.put(value)
            return held

        return {key: entry for held in run.workers.map(shelve_file, files, title) for key, entry in held.items()}

    alignments = shelve(alignment_files(ali), read_alignments, "Reading alignments") if ali else {}
    lattices = shelve(lattice_files(denlats), read_lattices, "Reading lattices") if denlats else None

    def fault(key: str) -> str | None:
        if ali and (key not in alignments or not alignments[key][0]):
            return "no alignment"
        if lattices is not None and (key not in lattices or not lattices[key][0]):
            return "an empty lattice" if key in lattices else "no lattice"
        return "no transcript" if transcripts is not None and key not in transcripts else None

    def load_batch(keys: list[str]) -> tuple[Held[list[Utterance]], dict[str, str]]:
        batch, skipped = [], {}
        for key, feats in source.read(keys):
            if isinstance(feats, str) or (ali and len(feats) != alignments[key][0]):
                skipped[key] = feats if isinstance(feats, str) else "an alignment of the wrong length"
            elif lattices is not None and len(feats) != lattices[key][0]:
                skipped[key] = "a lattice of the wrong length"
            else:
                words, lattice = (
                    transcripts[key] if transcripts else None,
                    lattices[key][1].take() if lattices else None,
                )
                alignment = alignments[key][1].take() if ali else np.empty(0, np.int32)
                batch.append(Utterance(key, feats, alignment, words, lattice))
        return shelf.put(batch), skipped

    run.tally.skipped |= {key: reason for key in source.keys if (reason := fault(key))}
    lengths = {key: alignments[key][0] if ali else _USUAL_FRAMES for key in source.keys if key not in run.tally.skipped}
    batches = []
    size = max(_BATCH_FRAMES, _BATCH_FRAMES_A_GAUSSIAN * len(model.gmms.weights) if model else 0)
    for batch, skipped in run.workers.map(load_batch, in_batches(lengths, size), "Reading features"):
        batches.append(batch)
        run.tally.skipped |= skipped
    run.tally.used = len(source.keys) - len(run.tally.skipped)
    run.tally.check(source.data.path)
    return ShelvedCorpus(batches, shelf, run.workers)


def in_batches(lengths: dict[str, int], frames: int) -> list[list[str]]:
    batches: list[list[str]] = []
    filled = frames
    for key, length in lengths.items():
        if filled >= frames:
            batches.append([])
            filled = 0
        batches[-1].append(key)
        filled += length
    return batches
