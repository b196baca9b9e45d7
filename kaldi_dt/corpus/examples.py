"""Aligned utterances for a network, kept one by one so that they can be shuffled."""

from collections.abc import Container, Sequence

import numpy as np

from kaldi_dt.corpus.loading import cache_archives
from kaldi_dt.corpus.passes import Skip, map_features
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import read_speaker_transforms
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.jobs.cache import DataCache
from kaldi_dt.nnet.examples import Example
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.held_out import held_out_keys


def load_examples(
    work: Workspace,
    cache: DataCache,
    stored: FeatureSource,
    ali: AliDir,
    adapted: bool,
    transcripts: Container[str] | None = None,
) -> list[Example]:
    """The utterances of `stored` with their pdfs, and if `adapted` with the fMLLR transforms in `ali`.

    Sequence training gives the keys of its `transcripts`, and gets transition-ids in place of pdfs.
    Those that cannot be used go into `work.counts`, and more than half of them is an error.
    """
    archives = cache_archives(work, cache, ali.archives, ali.transitions, set(stored.keys))
    alignments = {key: entry for archive in archives for key, entry in archive.items() if entry and entry.frames}
    lengths = {key: entry.frames for key, entry in alignments.items()}
    by_speaker = read_speaker_transforms(ali.path) if adapted else {}
    transforms = {key: by_speaker.get(speaker, by_speaker.get(key)) for key, speaker in stored.data.utt2spk.items()}
    without_transform = {key for key, transform in transforms.items() if adapted and transform is None}

    def checked(key: str, feats: Array) -> Array:
        if key not in lengths:
            raise Skip("no alignment")
        if len(feats) != lengths[key]:
            raise Skip("an alignment of the wrong length")
        if transcripts is not None and key not in transcripts:
            raise Skip("no transcript")
        if key in without_transform:
            raise Skip("no fMLLR transform for its speaker")
        return feats

    examples = []
    pdf_of_id = ali.transitions.ids.pdf.astype(np.int32)
    with cache.packing() as put:
        for key, feats in map_features(checked, stored, stored.keys, work.workers, work.counts, "Reading features"):
            ids = alignments[key].cached.take()
            targets = pdf_of_id[ids] if transcripts is None else ids
            examples.append(Example(key, len(feats), put((feats, targets)).get, transforms[key]))
    work.counts.check(stored.data.path)
    return examples


def choose_held_out(data: DataDir, examples: Sequence[Example], share: float) -> set[str]:
    """The keys of about this share of the speech. Perturbed copies of an utterance are not parted."""
    return held_out_keys({example.key: example.frames for example in examples}, data.utt2spk, data.utt2uniq, share)
