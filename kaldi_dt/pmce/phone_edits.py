"""Competitors that differ from the reference by one phone."""

import numpy as np

from kaldi_dt.acoustic.phones import END, INTERNAL, SINGLETON, PhoneSet
from kaldi_dt.arrays import Array
from kaldi_dt.pmce.competitors import Competitors, competitors


def substitutions(reference: Array, phones: PhoneSet, allowed: Array) -> Competitors:
    """`allowed[base, other]` says what may replace a phone. The new one takes its place in the word."""
    at, base = np.nonzero(allowed[phones.bases[reference]])
    return competitors(at, at + 1, np.ones_like(at), phones.variants[base, phones.positions[reference[at]]])


def insertions(reference: Array, phones: PhoneSet, allowed: Array) -> Competitors:
    """`allowed[gap, base]` says what may stand before each phone, and after the last."""
    at, base = np.nonzero(allowed)
    within_word = np.isin(np.append(phones.positions[reference], SINGLETON), (INTERNAL, END))
    return competitors(at, at, np.ones_like(at), phones.variants[base, np.where(within_word[at], INTERNAL, SINGLETON)])


def deletions(reference: Array) -> Competitors:
    at = np.arange(len(reference))
    return competitors(at, at + 1, np.zeros_like(at), at[:0])
