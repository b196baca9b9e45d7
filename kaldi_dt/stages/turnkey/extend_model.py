"""extend-model: a model with more words and text."""

import dataclasses
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import UsageError
from kaldi_dt.io.corpora.guessed_lexicon import GUESSED, GuessedLexicon
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.files.own_files import own_files
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models import package
from kaldi_dt.messages import log
from kaldi_dt.recognizer.exporting import finish_model, write_extended
from kaldi_dt.recognizer.grammars import extended_language
from kaldi_dt.recognizer.recognizer import load
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.options.text import EncodingOptions


@dataclass(frozen=True)
class ExtendModelOptions(EncodingOptions):
    lexicon: str = input_option("", "further words and pronunciations, in the model's phones")
    text: str = input_option("", "text with a sentence a line, or an ARPA file, to mix into the language model")
    text_weight: float = option(0.25, "its share in the mixture", above=0, below=1)

    def without_effect(self) -> dict[str, str]:
        return {} if self.text else {"text_weight": "there is no --text"}


@stage(ExtendModelOptions)
def extend_model(model: PathLike, out: PathLike, **options: Any) -> Results:
    """Add words and text to a model. It needs nothing else, and the acoustic models stay as they are.

    The sounds of the text's new words are guessed, and listed beside `out` in a file that can be corrected.

    Parameters
    ----------
    model : path
        The folder or zip that train or export-model made, or a Montreal Forced Aligner's with its `--lexicon`.
    out : path
        The folder to make, or a zip if the name ends in `.zip`. An earlier model there moves to `out.backup.N`,
        unless it has the same data and additions.

    Returns
    -------
    dict
        `model` is its path, and `card` its card. `new_words` is their number, and `guessed_words` lists those whose
        sounds were guessed.

    Notes
    -----
    - A new word of `--lexicon` becomes as likely as a typical word of running text, and all new words together get at
      most a tenth.
    - A model that was exported without `--lm` has its LM only inside the graph. A trigram is then estimated from random
      paths, which takes minutes, costs accuracy and loosens a strict grammar.
    """
    settings = ExtendModelOptions.build(options)
    if not settings.lexicon and not settings.text:
        raise UsageError("Give --lexicon or --text, or both.")
    recognizer = load(model, lexicon=settings.lexicon or None, encoding=settings.encoding)
    old, target = recognizer.package, Path(out).absolute()
    with own_files(target.parent) as files:
        guessed = GuessedLexicon(files, settings.lexicon, settings.encoding, f"{target.name}.{GUESSED}")
        lexicon = recognizer.adding(guessed.corrections()).lexicon
        language = extended_language(old, lexicon, settings.text, settings.text_weight, settings.encoding)
        new_words = len(language.lang.words) - len(recognizer.lang.words)
        card: dict[str, Any] = old.manifest.card | {"words": len(language.lang.spoken_words), "errors": {}}
        card["added"] = [
            *card.get("added", []),
            *(Path(path).name for path in (settings.lexicon, settings.text) if path),
        ]
        with package.new_package(Path(out)) as folder:
            write_extended(folder, old, language, recognizer.system)
            finish_model(folder, dataclasses.replace(old.manifest, card=card))
        for line in guessed.write(language.guesses, Counter()):
            log.info("%s", line)
    log.info("extend-model: wrote %s, with %d new words.", out, new_words)
    guessed_words = sorted({entry.word for entry in language.guesses})
    return {"model": str(out), "card": card, "new_words": new_words, "guessed_words": guessed_words}
