"""prepare-lang: Kaldi's utils/prepare_lang.sh."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.dirs.dict_dir import RESERVED_WORDS, read_dictionary
from kaldi_dt.io.dirs.lang_dir import real_phones
from kaldi_dt.io.dirs.lang_writer import write_lang_dir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_symbols, to_bytes
from kaldi_dt.search.lang_building import build_lang
from kaldi_dt.search.lexicon import Dictionary
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, input_option, option
from kaldi_dt.stages.framework.run import stage_run


@dataclass(frozen=True)
class PrepareLangOptions(StageOptions):
    num_sil_states: int = option(5, "number of HMM states of a silence phone; not 2", least=1, below=100)
    num_nonsil_states: int = option(3, "number of HMM states of a phone that is not silence", least=1, below=100)
    position_dependent_phones: bool = option(True, "mark each phone with its place in the word")
    share_silence_phones: bool = option(False, "give all silence phones the same pdfs")
    sil_prob: float = option(0.5, "probability of silence between words", least=0, below=1)
    phone_symbol_table: str = input_option("", "a phones.txt whose numbers are kept, to fit an existing model")
    num_extra_phone_disambig_syms: int = option(
        1, "number of disambiguation symbols beyond those that the lexicon needs", least=1, below=1000
    )

    def __post_init__(self) -> None:
        if self.num_sil_states == 2:
            raise UsageError("--num-sil-states must be 1, or 3 or more.")


@stage(PrepareLangOptions)
def prepare_lang(
    dict_dir: PathLike,
    oov_word: str,
    tmp_dir: PathLike | None = None,
    lang: PathLike | None = None,
    **options: Any,
) -> Results:
    """Make a lang dir from a pronunciation dictionary.

    Parameters
    ----------
    dict_dir : path
        Directory with `lexicon.txt` or `lexiconp.txt` and the lists of phones, such as data/local/dict.
    oov_word : str
        Word of the lexicon that stands for every word outside it.
    tmp_dir : path, optional
        Accepted because Kaldi's script takes it. Nothing is written there.
    lang : path
        Output directory.

    Returns
    -------
    dict
        `words` and `phones` are their numbers.
    """
    settings = PrepareLangOptions.build(options)
    _, lang = output_last(tmp_dir, lang)
    with stage_run("prepare-lang", settings, lang, {"dict_dir": dict_dir}) as run:
        dictionary = read_dictionary(Path(dict_dir))
        if settings.position_dependent_phones:
            dictionary = dictionary.with_positions()
        vocabulary = sorted({entry.word for entry in dictionary.pronunciations}, key=to_bytes)
        if oov_word not in vocabulary:
            remedy = "Add it, with a silence or noise phone"
            raise InputError("the OOV word is not in the lexicon", remedy, dict_dir, oov_word)
        epsilon, *other_reserved = RESERVED_WORDS
        contents = build_lang(
            dictionary,
            _numbered([epsilon, *vocabulary, *other_reserved]),
            _phone_table(dictionary, settings.phone_symbol_table),
            num_sil_states=settings.num_sil_states,
            num_nonsil_states=settings.num_nonsil_states,
            sil_prob=settings.sil_prob,
            num_extra_symbols=settings.num_extra_phone_disambig_syms,
        )
        write_lang_dir(
            run.dir,
            contents,
            oov_word,
            share_silence_phones=settings.share_silence_phones,
            position_dependent=settings.position_dependent_phones,
        )
        num_phones = len(contents.topology.phones)
        run.results |= {"words": len(vocabulary), "phones": num_phones}
        return run.finish(f"{len(vocabulary)} words and {num_phones} phones.")


def _numbered(symbols: list[str]) -> dict[str, int]:
    return {symbol: number for number, symbol in enumerate(symbols)}


def _phone_table(dictionary: Dictionary, given_table: str) -> dict[str, int]:
    """The number of each phone: as in the file `given_table` if there is one, and else in the dictionary's order."""
    names = ["<eps>", *(phone for row in dictionary.silence + dictionary.nonsilence for phone in row)]
    if not given_table:
        return _numbered(names)
    table = real_phones(read_symbols(given_table))
    differing = table.keys() ^ set(names)
    if differing:
        cause = "only one of it and the dictionary has this phone"
        raise InputError(cause, "Give the matching table", given_table, min(differing))
    return table
