"""The training utterances of a weighting tree with their lattices, which are read or made here."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.loading import cache_archives
from kaldi_dt.corpus.passes import Skip, map_scored
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.exp_dir import lattice_files
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir, check_same_phones
from kaldi_dt.jobs.cache import DataCache
from kaldi_dt.jobs.memory import MEGABYTE
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.messages import log
from kaldi_dt.recognition.adapted_decoding import lattice_of
from kaldi_dt.recognition.decoding import NO_PATH
from kaldi_dt.recognition.graph_dir import denominator_graph
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.trees.weighting.lattice_training import LatticeExample, lattice_example
from kaldi_dt.trees.weighting.samples import utterances_that_fit
from kaldi_dt.trees.weighting.tree import Classifier, Node

_BYTES_PER_FEATURE = 4
_LATTICE_BYTES_PER_FRAME = 300  # At a depth of about 20.
_BEAMS = Beams(lattice_beam=7.0, max_active=5000)  # Those of make-denlats.


def lattice_examples(
    work: Workspace,
    classifier: Classifier,
    root: Node,
    source: FeatureSource,
    lang: LangDir,
    ali: AliDir,
    denlats: str,
    graph_dir: Path,
    acwt: float,
    megabytes: float,
) -> dict[str, LatticeExample]:
    """Those of all the aligned utterances, or of as many randomly chosen ones as fit."""
    transitions = ali.transitions
    on_disk = DataCache(0, work.checkpoints.scratch)
    archives = cache_archives(work, on_disk, ali.archives, transitions, set(source.keys))
    alignments = {key: entry for archive in archives for key, entry in archive.items() if entry and entry.frames}
    keys = [key for key in source.keys if key in alignments]
    frames = np.array([alignments[key].frames for key in keys], np.int64)
    sizes = frames * (_BYTES_PER_FEATURE * classifier.gmms.dim + _LATTICE_BYTES_PER_FRAME)
    chosen = [keys[index] for index in utterances_that_fit(sizes, megabytes * MEGABYTE)]
    if len(chosen) < len(keys):
        log.info("--max-memory has room for the lattices of %d of the %d utterances.", len(chosen), len(keys))
    if denlats:
        lattice_for = _stored_lattices(work, on_disk, Path(denlats), lang, ali, chosen)
    else:
        lattice_for = _new_lattices(source, lang, ali, graph_dir, acwt)
    class_of = classifier.hmms.class_of

    def example_of(key: str, scores: FrameScores) -> LatticeExample:
        if alignments[key].frames != scores.num_frames:
            raise Skip("an alignment of the wrong length")
        alignment = alignments[key].cached.get()
        return lattice_example(scores.feats, alignment, lattice_for(key, scores), transitions, class_of, root)

    counts = UtteranceCounts()
    found = map_scored(example_of, classifier.gmms, source, chosen, work.workers, counts, "Lattices", "lattices")
    examples = dict(found)
    counts.check(source.data.path, "Give the alignments and the --denlats of this data, or --lattice-iters 0")
    return examples


def _stored_lattices(
    work: Workspace, cache: DataCache, denlats: Path, lang: LangDir, ali: AliDir, keys: list[str]
) -> Callable[[str, FrameScores], Lattice]:
    check_same_phones(lang.path / "phones.txt", denlats)
    archives = cache_archives(work, cache, lattice_files(denlats), ali.transitions, set(keys))
    entries = {key: entry for archive in archives for key, entry in archive.items() if entry}

    def read(key: str, scores: FrameScores) -> Lattice:
        if key not in entries:
            raise Skip("no lattice")
        return lattice_of(entries[key], scores.num_frames)

    return read


def _new_lattices(
    source: FeatureSource, lang: LangDir, ali: AliDir, graph_dir: Path, acwt: float
) -> Callable[[str, FrameScores], Lattice]:
    transcripts = [lang.word_ids(words) for words in source.data.text.values()]
    graph = denominator_graph(lang, ali, transcripts, graph_dir)
    decoder = Decoder(replace(_BEAMS, acwt=acwt))

    def decode(key: str, scores: FrameScores) -> Lattice:
        lattice, reached_final = decoder.word_lattice(graph, scores)
        if not reached_final:
            raise Skip(NO_PATH)
        return lattice

    return decode
