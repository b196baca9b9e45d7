"""The words in which a stage declares what it reads and makes. The framework's checks and backups derive from them."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.features.record import analysis_differences, differences, framing_differences
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.feature_record import Comparison
from kaldi_dt.io.dirs.kinds import SIGNS


class InputDir(NamedTuple):
    """What an input must be, and the files of which it then has at least one."""

    description: str
    signs: tuple[str, ...] = ()
    has_model: bool = False  # Whether the stage's model is the one in it, unless a later input has one too.
    made_from_model: str = ""  # The command that makes it of a model dir.
    is_needed: Callable[[Mapping[str, Path]], bool] | None = None  # From all inputs, if any path may sometimes serve.


def _known(description: str, *more_signs: str) -> InputDir:
    return InputDir(description, (*SIGNS[description], *more_signs))


ANY = InputDir("any file or directory")
DATA = _known("a data dir")
DICT = _known("a dictionary dir", "lexicon*.txt")
LANG = _known("a lang dir", "words.txt")
GRAPH = _known("a graph dir")
GRAPH_OR_LANG = _known("a graph dir", "words.txt")
ALI = _known("an alignment dir")._replace(has_model=True, made_from_model="align")
LATTICES = _known("a directory of lattices")
DENLATS = LATTICES._replace(made_from_model="make-denlats")
DECODE = InputDir("a decode dir", (*LATTICES.signs, "hyp.txt"))
MODEL = InputDir("a model dir", ("*.mdl", "*.npz", "weight_tree.json", "tree"), has_model=True)
MODEL_ABOVE = MODEL._replace(signs=())  # It is no argument, so the stage explains where it has looked.
RATE_SELECTORS = _known("a directory of rate selectors")
ALIGNED_DATA = {"data": DATA, "lang": LANG, "ali": ALI}


class FeatureUse(NamedTuple):
    """How the data's features are compared with the model's, and whose are recorded for the model that is made."""

    compare: Comparison
    records_data: bool = False
    records_model: bool = False  # If it records the data's too, only where those are unknown.


SCORES = FeatureUse(differences)
COPIES_MODEL = FeatureUse(differences, records_model=True)
REFINES_MODEL = FeatureUse(differences, records_data=True, records_model=True)
# Alignments of the ordinary features are how a model of a front end's is started, and detectors run at any rate.
SCORES_AT_ANY_RATE = FeatureUse(analysis_differences)
STARTS_MODEL = FeatureUse(analysis_differences, records_data=True)
# These take only the alignments from the earlier system, so nothing but the frames must agree.
STARTS_MODEL_OF_ANY_KIND = FeatureUse(framing_differences, records_data=True)


class Declaration(NamedTuple):
    """`reads` has a stage's inputs by name. `features` is None if it does not put the data's features to a model."""

    name: str
    reads: Mapping[str, InputDir]
    makes: DirType
    features: FeatureUse | None
    learns: bool  # Whether its result is only as good as the transcripts, and as the stages before it.
    may_surround_input: bool  # Whether it writes only a few files, so that its input may lie in the output directory.
