"""score-transcripts: the errors of transcripts against references, as people keep both."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kaldi_dt.errors import INCOMPLETE, InputError
from kaldi_dt.evaluation.error_rates import Errors, as_characters
from kaldi_dt.evaluation.readings import nearest_reading
from kaldi_dt.io.corpora.spreadsheets import tab_separated
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.dirs.transcript_sets import paired_names, read_transcript_set
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.language.normalisation import Normalisation
from kaldi_dt.language.spelling import NOISE, Speller
from kaldi_dt.messages import log, some_of
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.printing import print_text
from kaldi_dt.stages.options.text import TextOptions

_HEADINGS = (
    "recording",
    "word errors %",
    "word errors",
    "words",
    "character errors %",
    "character errors",
    "characters",
)


@dataclass(frozen=True)
class ScoreTranscriptsOptions(TextOptions):
    normalise: bool = option(True, "leave case, punctuation, remarks and labels out of the comparison")


@stage(ScoreTranscriptsOptions, writes_to_stdout=True)
def score_transcripts(references: PathLike, transcripts: PathLike, **options: Any) -> Results:
    """Print a table of each recording's word and character errors, the worst first, and lastly those of all.

    Characters are counted without the spaces. A number, or what may be a remark, is read in the way that fits the
    other text best. If a reference has no transcript, all its words count as errors and the exit status is 1.

    Parameters
    ----------
    references : path
        A folder with a text, TextGrid, ELAN or subtitle file for each recording, a folder of recordings with a table,
        a data dir, or a file with lines of `name words...`.
    transcripts : path
        Likewise, such as what transcribe writes or prints.

    Returns
    -------
    dict
        `wer` and `cer` in %; `words` and `characters` have the counts, and `recordings` the two rates of each.
        `missing` names the references without a transcript, and `unscored` the transcripts without a reference.
    """
    settings = ScoreTranscriptsOptions.build(options)
    right, found = (read_transcript_set(Path(path), settings.encoding) for path in (references, transcripts))
    pairs = paired_names(list(right), list(found))
    if not pairs:
        cause = f"none of its names ({some_of(list(found))}) is that of a reference ({some_of(list(right))})"
        raise InputError(cause, "Name both after their recordings", transcripts)
    rules = Normalisation.for_letters(list(right.values()), {}).in_language(settings.language)
    speller = Speller(replace(rules, case="lower", as_written=not settings.normalise))
    said, heard = {}, {}
    for name, text in right.items():
        transcript = found[pairs[name]] if name in pairs else ""
        heard[name] = nearest_reading(_choices(speller, transcript), speller(text))
        said[name] = nearest_reading(_choices(speller, text), heard[name])
    if not any(said.values()):
        raise InputError("the references have no words", "Check the order of the two arguments", references)
    words, characters = Errors.between(said, heard), Errors.between(as_characters(said), as_characters(heard))

    each = {name: (Errors(words.counts[[row]]), Errors(characters.counts[[row]])) for row, name in enumerate(said)}
    rows = [(name, *each[name]) for name in sorted(each, key=lambda name: (-each[name][0].percent, name))]
    cells = [[name, *_cells(first), *_cells(second)] for name, first, second in [*rows, ("all", words, characters)]]
    print_text(tab_separated([_HEADINGS, *cells]).decode(errors="surrogateescape"))
    log.info("%s\n%s", words, str(characters).replace("WER", "CER"))

    missing, unscored = sorted(right.keys() - pairs.keys()), sorted(found.keys() - set(pairs.values()))
    if unscored:
        log.warning("%d transcripts have no reference, and are not scored: %s.", len(unscored), some_of(unscored))
    results: Results = {"wer": words.percent, "cer": characters.percent, "missing": missing, "unscored": unscored}
    results |= {"words": words.metrics(), "characters": characters.metrics()}
    results["recordings"] = {name: {"wer": first.percent, "cer": second.percent} for name, first, second in rows}
    if missing:
        results[INCOMPLETE] = (
            f"{len(missing)} references have no transcript, and count as all wrong: {some_of(missing)}."
        )
    return results


def _choices(speller: Speller, text: str) -> list[list[tuple[str, ...]]]:
    return [
        list(dict.fromkeys(tuple(word for word, _ in reading if word != NOISE) for reading in token.readings))
        for token in speller.tokens(text)
    ]


def _cells(errors: Errors) -> list[str]:
    return [f"{errors.percent:.2f}", str(errors.total), str(errors.words.sum())]
