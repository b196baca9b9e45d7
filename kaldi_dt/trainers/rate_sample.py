"""The data for train-vfr's first pass: a sample of the audio, analysed and batched within --max-memory."""

from collections.abc import Callable, Mapping
from functools import partial

from kaldi_dt.corpus.cached import Batch, CachedCorpus
from kaldi_dt.corpus.frame_labels import spread_sample
from kaldi_dt.corpus.loading import in_batches
from kaldi_dt.corpus.passes import Skip
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.features.instants import InstantMfcc
from kaldi_dt.jobs.memory import size_in_bytes
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.preparation.audio_source import AudioSource
from kaldi_dt.search.phone_boundaries import PhoneBoundaries
from kaldi_dt.training.criterion import Corpus, Utterance
from kaldi_dt.vfr.crf_training import CrfExample
from kaldi_dt.vfr.first_pass import RateAnalysis, analyse_rates, subtract_means
from kaldi_dt.vfr.selector import Bands

_MAX_FRAMES = 240_000  # 40 minutes are ample for a small CRF and the selector's 22 parameters.
_BYTES_A_FRAME = 1000  # For the features of 10 ms at all three rates.
_MEMORY_SHARE = 0.5  # Of --max-memory, for the analysed sample.
_BATCH_FRAMES = 16000


def analyse_sample(
    work: Workspace, audio: AudioSource, references: Mapping[str, PhoneBoundaries], megabytes: int, own_deltas: bool
) -> dict[str, RateAnalysis]:
    """Analyse as many utterances as are needed and fit into memory, and remove each speaker's mean."""
    lengths = {key: reference.num_frames for key, reference in references.items()}
    max_frames = min(_MAX_FRAMES, _MEMORY_SHARE * megabytes * 2**20 / _BYTES_A_FRAME)
    share = max_frames / sum(lengths.values())
    keys = spread_sample(list(references), max(int(share * len(references)), 2))
    analyse = partial(_analyse, audio.mfcc, Bands(audio.extractor), lengths, own_deltas)
    analyses = dict(audio.map(analyse, keys, work.workers, work.counts, "Features at each rate", checkpoint="rates"))
    work.counts.skipped |= {key: "no alignment" for key in audio.data.segments if key not in references}
    for speaker_keys in audio.data.spk2utt.values():
        subtract_means([analyses[key] for key in speaker_keys if key in analyses])
    return analyses


def _analyse(
    mfcc: InstantMfcc, bands: Bands, lengths: dict[str, int], own_deltas: bool, key: str, wave: Array
) -> RateAnalysis:
    if lengths[key] != mfcc.num_frames(wave):
        raise Skip("an alignment of the wrong length")
    return analyse_rates(mfcc, bands, wave, own_deltas)


def cached_corpus(
    work: Workspace,
    analyses: dict[str, RateAnalysis],
    lengths: dict[str, int],
    make_utterance: Callable[[str], Utterance[CrfExample]],
) -> Corpus[CrfExample]:
    """Build the utterances of `lengths` in batches, and cache them in the memory that `analyses` leave free."""
    cache = work.fit_memory(size_in_bytes(list(analyses.values())))
    batches = [Batch.of([make_utterance(key) for key in keys], cache) for keys in in_batches(lengths, _BATCH_FRAMES)]
    return CachedCorpus(batches, cache, work.workers)
