"""Competitors that differ from the reference by one phone."""

import numpy as np

from kaldi_dt.acoustic.phones import END, INTERNAL, SINGLETON, PhoneSet
from kaldi_dt.arrays import Array
from kaldi_dt.pmce.competitors import Competitors, competitors


def substitutions(reference: Array, phones: PhoneSet, allowed: Array) -> Competitors:
    """Each phone replaced by those of `allowed` [base, other]. The new phone takes the old one's word position."""
    at, base = np.nonzero(allowed[phones.bases[reference]])
    return competitors(at, at + 1, np.ones_like(at), phones.variants[base, phones.positions[reference[at]]])


def insertions(reference: Array, phones: PhoneSet, allowed: Array) -> Competitors:
    """The insertions of `allowed` [gap, base], where the gaps are before each phone and after the last."""
    at, base = np.nonzero(allowed)
    within_word = np.isin(np.append(phones.positions[reference], SINGLETON), (INTERNAL, END))
    positions = np.where(within_word[at], INTERNAL, SINGLETON)
    return competitors(at, at, np.ones_like(at), phones.variants[base, positions])


def deletions(reference: Array) -> Competitors:
    """The reference without each of its phones in turn."""
    at = np.arange(len(reference))
    return competitors(at, at + 1, np.zeros_like(at), at[:0])
