"""The language models of train: a whole one for the lattices, and one in a lang dir that a graph can be made of."""

from pathlib import Path
from typing import NamedTuple

import kaldi_dt
from kaldi_dt.io.corpora.dictionaries import UNKNOWN_WORD
from kaldi_dt.io.corpora.lm_sources import WordStream, model_of, read_lm_source
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.arpa_writer import write_arpa
from kaldi_dt.language.kneser_ney import Estimated
from kaldi_dt.language.pruning import for_graph
from kaldi_dt.stages.turnkey.steps import ResumableSteps
from kaldi_dt.trainers.language_model import corpus_models

_WHOLE = "whole.arpa.gz"
_PRUNED = "pruned.arpa.gz"


class Grammar(NamedTuple):
    """The folder of a language model, and a name for what is made of it, as in `lang_test` and `graph_test`."""

    folder: Path
    name: str

    @property
    def whole(self) -> Path:
        return self.folder / _WHOLE

    @property
    def is_pruned(self) -> bool:
        return (self.folder / _PRUNED).exists()

    def lang_dir(self, steps: ResumableSteps, lang: Path) -> Path:
        """A copy of `lang` with `G.fst`."""
        out = lang.with_name(f"{lang.name}_{self.name}")
        arpa = self.folder / _PRUNED if self.is_pruned else self.whole
        steps.stage(kaldi_dt.format_lm, lang, arpa, out, makes="G.fst", reads=self.folder)
        return out


def make_grammars(
    steps: ResumableSteps, lang: Path, imported: Path, train: Path, dev: Path, with_dev: bool
) -> tuple[Grammar, Grammar]:
    """One that has not seen dev's text, and the one to hand on, which has if `with_dev`. A given ARPA file is both."""
    arpa, text = imported / "lm.arpa", imported / "lm.txt"
    names = ["test", "all"] if with_dev and not arpa.exists() else ["test"]
    grammars = [Grammar(lang.with_name(f"lm_{name}"), name) for name in names]

    def write() -> None:
        words = LangDir(lang).words
        if arpa.exists():
            given = read_lm_source(arpa)
            assert not isinstance(given, WordStream)
            models = [Estimated(model_of(given).restricted(words), [])]
        else:
            transcripts = [_text(folder / "text") for folder in (train, imported)[: len(names)]]
            more = _text(text) if text.exists() else None
            models = corpus_models(transcripts, more, _text(dev / "text"), words, UNKNOWN_WORD)
        for grammar, estimated in zip(grammars, models, strict=True):
            grammar.folder.mkdir(exist_ok=True)
            (grammar.folder / _PRUNED).unlink(missing_ok=True)
            if (smaller := for_graph(*estimated)) is not estimated.model:
                write_arpa(grammar.folder / _PRUNED, smaller, steps.mapper)
            write_arpa(grammar.whole, estimated.model, steps.mapper)

    steps.step(grammars[-1].whole, write, [lang, imported, train, dev, names], also=[grammars[0].folder])
    return grammars[0], grammars[-1]


def _text(path: Path) -> WordStream:
    text = read_lm_source(path)
    assert isinstance(text, WordStream)
    return text
