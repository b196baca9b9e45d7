"""From a waveform to mel energies, on blocks that have a frame in each SIMD lane.

A library's FFT takes a frame at a time, and the copying around it costs as much again. Here every step of the textbook
algorithm serves a whole block, which stays in the processor's cache.
"""

from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import float32, inner, kernel, uint64
from kaldi_dt.compiled.simd import LANES, add, divide, load, load_splat, multiply, multiply_add, splat, store, subtract
from kaldi_dt.numeric.arrays import Array


class Analysis(NamedTuple):
    """What is done to each frame. Make it with `analysis`."""

    taper: Array  # [sample]
    preemphasis: float
    remove_offset: bool
    use_power: bool  # Or else the filters take magnitudes.
    mel: Array  # [mel bin, point of the spectrum]
    reach: Array  # [mel bin]: its first point, and the one after its last.
    roots: Array  # [k]: the real and imaginary part of exp(-2 pi i k / size), for a transform of `size` samples.
    reversal: Array  # [k]: k with its bits reversed, up to half the size. It is empty unless that is a power of two.


def analysis(taper: Array, mel: Array, preemphasis: float, remove_offset: bool, use_power: bool) -> Analysis:
    """The number of points in `mel` sets the size of the transform, to which frames are padded."""
    half = mel.shape[1] - 1
    angles = -np.pi * np.arange(2 * half) / half
    roots = np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32)
    reversal = np.zeros(int(half.bit_count() == 1), np.int64)
    while 0 < len(reversal) < half:
        reversal = np.concatenate([2 * reversal, 2 * reversal + 1])
    reach = np.column_stack([(mel != 0).argmax(axis=1), mel.shape[1] - (mel[:, ::-1] != 0).argmax(axis=1)])
    taper, mel = taper.astype(np.float32), np.array(mel, np.float32, order="C")
    return Analysis(taper, float32(preemphasis), bool(remove_offset), bool(use_power), mel, reach, roots, reversal)


@kernel
def analyse(how: Analysis, wave: Array, starts: Array) -> tuple[Array, Array]:
    """The (frames, mel bins) energies of the frames that begin at `starts`, all of which must lie inside `wave`.

    The second result is (frames, 2): the total energy before the pre-emphasis, and that of the finished frame.
    """
    mel_energies = np.empty((len(starts), len(how.mel)), np.float32)
    total_energies = np.empty((len(starts), 2), np.float32)
    block = np.empty((len(how.roots), LANES), np.float32)
    spectrum = np.empty((how.mel.shape[1], LANES), np.float32)
    sums = np.empty((2, LANES), np.float32)
    for first in range(0, len(starts), LANES):
        used = min(LANES, len(starts) - first)
        for lane in range(LANES):
            start = uint64(starts[first + min(lane, used - 1)])
            for n in range(uint64(len(how.taper))):
                block[n, lane] = wave[start + n]
        _window(how, block, sums)
        for lane in range(used):
            total_energies[first + lane, 0], total_energies[first + lane, 1] = sums[0, lane], sums[1, lane]

        if len(how.reversal):
            _powers_by_fft(how, block, spectrum)
        else:
            _powers_by_sums(how, block, spectrum)
        for point in range(0 if how.use_power else len(spectrum)):
            for lane in range(LANES):
                spectrum[point, lane] = np.sqrt(spectrum[point, lane])

        for mel_bin in range(len(how.mel)):
            total = splat(0.0)
            for point in range(how.reach[mel_bin, 0], how.reach[mel_bin, 1]):
                total = multiply_add(splat(how.mel[mel_bin, point]), load(spectrum, point * LANES), total)
            store(sums, 0, total)
            for lane in range(used):
                mel_energies[first + lane, mel_bin] = sums[0, lane]
    return mel_energies, total_energies


@inner
def _window(how: Analysis, block: Array, energies: Array) -> None:
    """Remove the offset, pre-emphasise, taper and pad. `energies` [2, lane] gets those from before and after."""
    length = len(how.taper)
    total = splat(0.0)
    for n in range(length if how.remove_offset else 0):
        total = add(total, load(block, n * LANES))
    offset = divide(total, splat(float32(length)))
    before = subtract(load(block, 0), offset)
    raw_energy = energy = splat(0.0)
    for n in range(length):
        sample = subtract(load(block, n * LANES), offset)
        windowed = multiply(multiply_add(splat(-how.preemphasis), before, sample), load_splat(how.taper, n))
        store(block, n * LANES, windowed)
        raw_energy = multiply_add(sample, sample, raw_energy)
        energy = multiply_add(windowed, windowed, energy)
        before = sample
    for n in range(length, len(block)):
        store(block, n * LANES, splat(0.0))
    store(energies, 0, raw_energy)
    store(energies, LANES, energy)


@inner
def _point(block: Array, k: int) -> tuple[Any, Any]:
    """Samples 2k and 2k + 1, which are taken for one complex number."""
    return load(block, 2 * k * LANES), load(block, (2 * k + 1) * LANES)


@inner
def _turned(real: Any, imaginary: Any, roots: Array, k: int) -> tuple[Any, Any]:
    """A complex number times `roots[k]`."""
    cosine, sine = load_splat(roots, 2 * k), load_splat(roots, 2 * k + 1)
    return (
        subtract(multiply(real, cosine), multiply(imaginary, sine)),
        multiply_add(real, sine, multiply(imaginary, cosine)),
    )


@inner
def _powers_by_fft(how: Analysis, block: Array, powers: Array) -> None:
    """A complex FFT of half the size, by decimation in frequency, from which the real signal's is then unfolded."""
    reversal = how.reversal
    half = len(reversal)
    span = half // 2
    while span:
        root_step = half // span
        for first in range(0, half, 2 * span):
            for j in range(span):
                low, high = first + j, first + j + span
                (a, ai), (b, bi) = _point(block, low), _point(block, high)
                real, imaginary = _turned(subtract(a, b), subtract(ai, bi), how.roots, j * root_step)
                store(block, 2 * low * LANES, add(a, b))
                store(block, (2 * low + 1) * LANES, add(ai, bi))
                store(block, 2 * high * LANES, real)
                store(block, (2 * high + 1) * LANES, imaginary)
        span //= 2
    for k in range(half + 1):
        (a, ai), (b, bi) = _point(block, reversal[k & (half - 1)]), _point(block, reversal[-k & (half - 1)])
        # Twice the spectrum of the odd samples, delayed by one, is added to twice that of the even ones.
        real, imaginary = _turned(add(ai, bi), subtract(b, a), how.roots, k)
        real, imaginary = add(real, add(a, b)), add(imaginary, subtract(ai, bi))
        store(powers, k * LANES, multiply(multiply_add(real, real, multiply(imaginary, imaginary)), splat(0.25)))


@inner
def _powers_by_sums(how: Analysis, block: Array, powers: Array) -> None:
    """The Fourier sum itself, for the rare size that is no power of two."""
    for k in range(len(powers)):
        real = imaginary = splat(0.0)
        root = 0
        for n in range(len(block)):
            real = multiply_add(load_splat(how.roots, 2 * root), load(block, n * LANES), real)
            imaginary = multiply_add(load_splat(how.roots, 2 * root + 1), load(block, n * LANES), imaginary)
            root += k if root + k < len(block) else k - len(block)
        store(powers, k * LANES, multiply_add(real, real, multiply(imaginary, imaginary)))
