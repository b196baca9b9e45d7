"""Feature sources that build on another: one that reads each utterance once, and one that adapts."""

from collections.abc import Iterable, Iterator

from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.jobs.cache import DataCache
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.fmllr import SpeakerTransforms


class _FeatureView(FeatureSource):
    """It has the utterances of `source`, which does all the reading."""

    def __init__(self, source: FeatureSource) -> None:
        vars(self).update(vars(source))
        self._underlying = source


class KeptFeatures(_FeatureView):
    """Keeps what it has read for the next pass, as far as `cache` has room in memory."""

    def __init__(self, source: FeatureSource, cache: DataCache) -> None:
        super().__init__(source)
        self._cache = cache
        self._kept: dict[str, Array] = {}

    def read(self, keys: Iterable[str]) -> Iterator[tuple[str, Array | str]]:
        wanted = {key: self._kept.get(key) for key in keys}
        fresh = self._underlying.read([key for key, feats in wanted.items() if feats is None])
        for key, kept in wanted.items():
            if kept is not None:
                yield key, kept
                continue
            _, feats = next(fresh)
            if not isinstance(feats, str) and self._cache.claim(feats.nbytes):
                self._kept[key] = feats
            yield key, feats
        next(fresh, None)  # This closes its files.


class AdaptedFeatures(_FeatureView):
    """The unadapted features of `source`, after transforms that are in memory."""

    def __init__(self, source: FeatureSource, transforms: SpeakerTransforms) -> None:
        super().__init__(source)
        self.transforms = transforms

    def read(self, keys: Iterable[str]) -> Iterator[tuple[str, Array | str]]:
        for key, feats in self._underlying.read(keys):
            yield key, feats if isinstance(feats, str) else self.transforms.apply(key, feats)
