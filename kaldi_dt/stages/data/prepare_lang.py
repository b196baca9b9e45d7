"""prepare-lang: Kaldi's utils/prepare_lang.sh."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.dirs.dict_dir import RESERVED_WORDS, read_dictionary, write_missing_lexicon
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.lang_dir import real_phones
from kaldi_dt.io.dirs.lang_writer import write_lang_dir, write_tmp_dir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import flag, read_symbols, to_bytes
from kaldi_dt.messages import log, some_of
from kaldi_dt.search.lang_building import BACKOFF_SYMBOL, LangContents, build_lang
from kaldi_dt.search.lexicon import Dictionary
from kaldi_dt.stages.data.grammar_backup import set_aside_unfitting_grammar
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.declarations import DICT
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, input_option, option
from kaldi_dt.stages.framework.run import stage_run


@dataclass(frozen=True)
class PrepareLangOptions(StageOptions):
    num_sil_states: int = option(5, "number of HMM states of a silence phone; not 2", least=1, below=100)
    num_nonsil_states: int = option(3, "number of HMM states of a phone that is not silence", least=1, below=100)
    position_dependent_phones: bool = option(True, "mark each phone with its place in the word")
    share_silence_phones: bool = option(False, "give all silence phones the same pdfs")
    sil_prob: float = option(
        0.5, "probability of silence between words, unless the dict dir has it for each word", least=0, below=1
    )
    phone_symbol_table: str = input_option("", "a phones.txt whose numbers are kept, to fit an existing model")
    num_extra_phone_disambig_syms: int = option(
        1, "number of disambiguation symbols beyond those that the lexicon needs", least=1, below=1000
    )
    unk_fst: str = option("", "phone grammar for the OOV word; not supported, so it must be empty")
    extra_word_disambig_syms: str = option("", "further symbols for grammars; not supported, so it must be empty")

    def __post_init__(self) -> None:
        if self.num_sil_states == 2:
            raise UsageError("--num-sil-states must be 1, or 3 or more.")
        for name in ("unk_fst", "extra_word_disambig_syms"):
            if getattr(self, name):
                raise UsageError(f"{flag(name)} is not supported. Use Kaldi's utils/prepare_lang.sh.")


@stage(PrepareLangOptions, reads={"dict_dir": DICT}, makes=DirType.LANG, may_surround_input=True)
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
        Directory with the lists of phones and a lexicon, such as data/local/dict. The lexicon is
        `lexiconp_silprob.txt` (with `silprob.txt`), or else `lexiconp.txt`, or else `lexicon.txt`.
    oov_word : str
        Word of the lexicon that stands for every word outside it.
    tmp_dir : path, optional
        Directory for the lexicons with marked phones that Kaldi's script leaves. If it is given, `dict_dir` also
        gets whichever of `lexicon.txt` and `lexiconp.txt` it lacks.
    lang : path
        Output directory.

    Returns
    -------
    dict
        `words` and `phones` are their numbers.

    Differences from Kaldi
    ----------------------
    - `--unk-fst`, `--extra-word-disambig-syms` and `nonterminals.txt` are refused.
    - So are `WORD(2)`, comments and slashes in a lexicon. `import-corpus --lexicon` reads those.
    - The dict dir gets its missing `lexicon.txt` or `lexiconp.txt` only if a tmp dir is given, and that copy then
      follows edits of the other file. A tmp dir with lexicons of its own is left alone.
    - A `G.fst` made for other words moves to `backup.N`, with a copy of its `words.txt`.
    """
    settings = PrepareLangOptions.build(options)
    tmp_dir, lang = output_last(tmp_dir, lang)
    if Path(dict_dir, "nonterminals.txt").exists():
        raise UsageError(f"The nonterminals.txt of {dict_dir} is not supported. Use Kaldi's utils/prepare_lang.sh.")
    with stage_run(settings, lang) as run:
        unmarked = read_dictionary(Path(dict_dir))
        if unmarked.sentence_silence and settings.sil_prob != PrepareLangOptions.sil_prob:
            log.warning("--sil-prob has no effect, because %s has lexiconp_silprob.txt.", dict_dir)
        dictionary = unmarked.with_positions() if settings.position_dependent_phones else unmarked
        vocabulary = sorted({entry.word for entry in dictionary.pronunciations}, key=to_bytes)
        if oov_word not in vocabulary:
            remedy = "Add it, with a silence or noise phone"
            raise InputError("the OOV word is not in the lexicon", remedy, dict_dir, oov_word)
        epsilon, *other_reserved = RESERVED_WORDS
        phones, first_symbol_id = _phone_table(dictionary, settings.phone_symbol_table)
        contents = build_lang(
            dictionary,
            _numbered([epsilon, *vocabulary, *other_reserved]),
            phones,
            num_sil_states=settings.num_sil_states,
            num_nonsil_states=settings.num_nonsil_states,
            sil_prob=settings.sil_prob,
            num_extra_symbols=settings.num_extra_phone_disambig_syms,
            first_symbol_id=first_symbol_id,
        )
        set_aside_unfitting_grammar(run, contents.words)
        write_lang_dir(run.dir, contents, oov_word, share_silence_phones=settings.share_silence_phones)
        if tmp_dir is not None:
            _leave_lexicons(Path(dict_dir), Path(tmp_dir), unmarked, contents, settings.position_dependent_phones)
        num_phones = len(contents.topology.phones)
        run.results |= {"words": len(vocabulary), "phones": num_phones}
        return run.finish(f"{len(vocabulary)} words and {num_phones} phones.")


def _numbered(symbols: list[str]) -> dict[str, int]:
    return {symbol: number for number, symbol in enumerate(symbols)}


def _phone_table(dictionary: Dictionary, given_table: str) -> tuple[dict[str, int], int]:
    """The number of each phone, and of the first disambiguation symbol: as in the file `given_table`, if any."""
    names = ["<eps>", *(phone for row in dictionary.silence + dictionary.nonsilence for phone in row)]
    if not given_table:
        return _numbered(names), len(names)
    symbols = read_symbols(given_table)
    table = real_phones(symbols)
    if missing := set(names) - table.keys():
        remedy = "Give the matching table, and the --position-dependent-phones that it was made with"
        raise InputError("it lacks this phone of the dictionary", remedy, given_table, min(missing))
    first_symbol_id = max(max(table.values()) + 1, symbols.get(BACKOFF_SYMBOL, 0))
    if unused := sorted(table.keys() - set(names)):
        log.warning("The dictionary lacks phones of %s, so its models will not fit: %s.", given_table, some_of(unused))
    return {name: number for name, number in table.items() if name not in unused}, first_symbol_id


def _leave_lexicons(dict_dir: Path, tmp_dir: Path, unmarked: Dictionary, lang: LangContents, marked: bool) -> None:
    """Only Kaldi's scripts read these files, so the stage does not fail for a directory that it may not write."""
    variants = unmarked.position_variants()
    if not marked:
        variants = {phone: [phone] for phone in variants}
    try:
        write_missing_lexicon(dict_dir, unmarked)
    except InputError as error:
        log.info("The dict dir stays as it is: %s", error)
    try:
        write_tmp_dir(tmp_dir, lang, variants)
    except InputError as error:
        log.warning("The tmp dir stays as it is: %s", error)
