"""From a waveform to a model's features, and from frames back to times."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.features.framewise import compute_features
from kaldi_dt.features.levels import lacks_upper_band
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.features.record import FeatureRecord
from kaldi_dt.features.spectral import Extractor, default_settings
from kaldi_dt.features.transforms import cmvn_stats, fake_cmvn_stats
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognizer.audio import Waveform
from kaldi_dt.recognizer.encoder_front_end import EncoderFrontEnd
from kaldi_dt.recognizer.long_audio import lazily_resampled
from kaldi_dt.recognizer.pauses import frame_powers

_LEAST_BAND = 0.8
_FRAMES_AT_ONCE = 6000
_DIGITAL_SILENCE_DITHER = 1.0  # Kaldi's default dither: one step of 16-bit audio.


class Frames(NamedTuple):
    """What a front end makes of a waveform."""

    raw: Array  # (frames, raw_dim): MFCCs, filterbanks or an encoder's features.
    powers: Array  # (frames, bands), as `frame_powers` gives them.
    edges: Array  # (frames + 1,): times in seconds.


class FrontEnd:
    """The features that a model was trained on, for audio of any rate and length."""

    def __init__(self, record: FeatureRecord, pipeline: Pipeline, encoder: EncoderFrontEnd | None = None) -> None:
        settings = {name: record.options[name] for name in default_settings(record.kind)}
        self.extractor = Extractor(record.kind, settings | {"subtract_mean": False})
        self.pipeline = pipeline
        self.rate = round(self.extractor.rate)
        # Kaldi cuts both down to whole samples, in single precision.
        self.hop, self.window = (
            int(float(np.float32(self.rate)) * 0.001 * float(np.float32(settings[name])))
            for name in ("frame_shift", "frame_length")
        )
        self.shift = self.hop / self.rate
        self.raw_dim = settings["num_ceps"] if record.kind != "fbank" else settings["num_mel_bins"]
        self.raw_dim += record.kind == "fbank" and settings["use_energy"]
        self._spectral = slice(self.raw_dim)
        self.raw_dim += self.extractor.pitch.dim if self.extractor.pitch else 0
        self._analysed_dim, self.encoder = self.raw_dim, encoder
        self.raw_dim = len(encoder.transform.matrix) if encoder else self.raw_dim
        self._subtracts_mean = settings["subtract_mean"]
        self._fake_dims = record.fake_cmvn_dims or ()

    @property
    def dim(self) -> int:
        """The dimension of `features`."""
        return self.pipeline(np.zeros((1, self.raw_dim), np.float32), None).shape[1]

    def prepare(self) -> None:
        """Load any encoder now, so that its absence is not taken for the fault of a recording."""
        if self.encoder:
            _ = self.encoder.encoder

    def resampled(self, waveform: Waveform) -> Waveform:
        """The waveform at the model's rate."""
        samples = (
            waveform.samples
            if waveform.rate == self.rate
            else lazily_resampled(waveform.samples, waveform.rate, self.rate)
        )
        return Waveform(samples[:] if len(samples) <= _FRAMES_AT_ONCE * self.hop else samples, self.rate)

    def is_wider_than(self, waveform: Waveform) -> bool:
        """Whether the audio lacks much of the band that the features cover. Its middle minute decides."""
        top = self.extractor.settings["high_freq"]
        top += self.rate / 2 if top <= 0 else 0
        if waveform.rate / 2 < _LEAST_BAND * top:
            return True
        middle = self.resampled(waveform.between(waveform.duration / 2 - 30, waveform.duration / 2 + 30)).samples[:]
        return top > _LEAST_BAND * self.rate / 2 and lacks_upper_band(middle)

    def frames(self, waveform: Waveform) -> Frames:
        """Analyse a waveform of any rate. One that is shorter than a window has no frames."""
        samples = self.resampled(waveform).samples
        margin = self.window // self.hop + 1  # Frames beyond a block, so that none of its own sees the cut.
        margin += 2 * self.extractor.pitch.reach if self.extractor.pitch else 0
        blocks = [np.empty((0, self._analysed_dim), np.float32)]
        powers = [frame_powers(samples[:0], self.rate, self.hop, 0)]
        for first in range(0, len(samples) // self.hop + 1, _FRAMES_AT_ONCE):
            before = min(first, margin)
            block = samples[(first - before) * self.hop : (first + _FRAMES_AT_ONCE + margin) * self.hop]
            if len(block) >= self.window:
                feats = compute_features(self.extractor, self._without_digital_silence(block), self.rate, first)
                blocks.append(feats[before : before + _FRAMES_AT_ONCE])
                powers.append(frame_powers(block[before * self.hop :], self.rate, self.hop, len(blocks[-1])))
        raw = np.concatenate(blocks)
        if self.encoder:
            raw = self.encoder(Waveform(samples, self.rate), self.extractor.frame_centres(len(raw)))
        if self._subtracts_mean and len(raw):
            raw[:, self._spectral] -= raw[:, self._spectral].mean(axis=0)
        return Frames(raw, np.concatenate(powers), self._edges(len(raw), waveform.duration))

    def _without_digital_silence(self, samples: Array) -> Array:
        """Without dither, the logarithm of a constant stretch is far from anything that the model has seen."""
        if self.extractor.settings["dither"]:
            return samples
        hops = samples[: len(samples) // self.hop * self.hop].reshape(-1, self.hop)
        is_flat = np.repeat(np.ptp(hops, axis=1) < _DIGITAL_SILENCE_DITHER, self.hop)
        if not is_flat.any():
            return samples
        noisy = samples.copy()
        noise = np.random.default_rng(0).standard_normal(is_flat.sum(), np.float32)
        noisy[: len(is_flat)][is_flat] += _DIGITAL_SILENCE_DITHER * noise
        return noisy

    def cmvn(self, raw: Array) -> Array:
        """The statistics of some frames. Those of one speaker's utterances add up."""
        return fake_cmvn_stats(cmvn_stats(raw), self._fake_dims)

    def features(self, raw: Array, cmvn: Array | None = None) -> Array:
        """The model's input before any fMLLR transform. Without `cmvn`, the frames' own statistics serve."""
        if not len(raw):
            return np.empty((0, self.dim), np.float32)
        return self.pipeline(raw, self.cmvn(raw) if cmvn is None else cmvn)

    def _edges(self, num_frames: int, duration: float) -> Array:
        """Frame t lasts from `edges[t]` to `edges[t + 1]` seconds, about the centre of its window.

        The first and the last frame reach to the ends of the audio.
        """
        lead = (self.window - self.hop) / 2 if self.extractor.settings["snip_edges"] else 0
        edges = (lead + self.hop * np.arange(num_frames + 1)) / self.rate
        edges[0] = 0
        edges[-1] = duration
        return edges
