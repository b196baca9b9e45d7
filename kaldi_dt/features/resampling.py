"""Changing the sample rate of audio as Kaldi does, and its speed as sox does."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from kaldi_dt.compiled.kernels import kernel, uint64
from kaldi_dt.numeric.arrays import Array

# Kaldi's filter is a sinc under a Hann window.
_KALDI_CUTOFF = 0.99  # As a share of the lower Nyquist frequency.
_KALDI_ZEROS = 6  # Zero crossings of the sinc on each side.
# The filter for speed is a sinc under a Kaiser window. Like that of sox, it is 3 dB down at 95% of the lower Nyquist
# frequency, and leaves nothing above that frequency that 16 bits could show.
_SPEED_CUTOFF = 0.955
_SPEED_ZEROS = 80
_KAISER_BETA = 11.0
_BLOCK = 128  # Input samples that one row of the matrix product advances by, roughly.
_ROWS_AT_ONCE = 512


def resample(samples: Array, rate: int, new_rate: int) -> Array:
    """One channel's samples at another rate, equal to what Kaldi's feature programs make of them."""
    ratio = Fraction(new_rate, rate)
    # The taps lie on the grid that holds the instants of both rates.
    taps_per_zero = max(ratio.numerator, ratio.denominator) / _KALDI_CUTOFF
    reach = math.floor(_KALDI_ZEROS * taps_per_zero)
    zeros = np.arange(-reach, reach + 1) / taps_per_zero
    taps = np.sinc(zeros) * np.cos(np.pi / 2 * zeros / _KALDI_ZEROS) ** 2 / taps_per_zero
    samples = np.ascontiguousarray(samples, np.result_type(samples, np.float32))
    return _filtered(samples, ratio.numerator * taps, ratio.numerator, ratio.denominator)


@kernel
def _filtered(samples: Array, taps: Array, up: int, down: int) -> Array:
    """As `scipy.signal.resample_poly`, whose import takes longer than transcribing a file.

    On the grid of `taps`, input i lies at i * up and output n at n * down.
    """
    reach = len(taps) // 2
    out = np.empty(-(-len(samples) * up // down), samples.dtype)
    for n in range(len(out)):
        first = max(-((reach - n * down) // up), 0)
        last = min((n * down + reach) // up, len(samples) - 1)
        total = 0.0
        for i in range(first, last + 1):
            total += samples[uint64(i)] * taps[uint64(reach + i * up - n * down)]
        out[n] = total
    return out


def change_speed(samples: Array, speed: Fraction) -> Array:
    """One channel's samples played `speed` times as fast, at the same rate. The pitch changes with the tempo."""
    if speed == 1:
        return samples
    weights, step, reach = _speed_filter(speed)
    length = math.floor(len(samples) / speed + Fraction(1, 2))
    num_rows = length // weights.shape[1] + 1
    padded = np.zeros(num_rows * step + len(weights), np.float32)
    padded[reach : reach + len(samples)] = samples
    rows = np.lib.stride_tricks.sliding_window_view(padded, len(weights))[::step][:num_rows]
    # BLAS cannot take rows that overlap in memory, so they are copied, a few at a time.
    parts = [rows[first : first + _ROWS_AT_ONCE].copy() @ weights for first in range(0, num_rows, _ROWS_AT_ONCE)]
    return np.concatenate(parts).ravel()[:length]


@lru_cache(maxsize=16)
def _speed_filter(speed: Fraction) -> tuple[Array, int, int]:
    """The (inputs, outputs) weights of one block, the inputs between blocks, and those before a block's start."""
    periods = math.ceil(_BLOCK / speed.numerator)
    step = periods * speed.numerator
    cutoff = _SPEED_CUTOFF * min(1.0, 1 / float(speed))
    reach = math.ceil(_SPEED_ZEROS / cutoff)
    input_times = np.arange(-reach, step + reach)
    output_times = np.arange(periods * speed.denominator) * float(speed)
    zeros = cutoff * np.subtract.outer(input_times, output_times)
    inside = np.maximum(1 - (zeros / _SPEED_ZEROS) ** 2, 0)
    window = np.where(inside > 0, np.i0(_KAISER_BETA * np.sqrt(inside)) / np.i0(_KAISER_BETA), 0)
    return (cutoff * np.sinc(zeros) * window).astype(np.float32), step, reach
