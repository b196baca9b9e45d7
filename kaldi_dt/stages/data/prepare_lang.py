"""prepare-lang: Kaldi's utils/prepare_lang.sh."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.topology import Topology
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.dirs.dict_dir import RESERVED_WORDS, read_dictionary
from kaldi_dt.io.dirs.lang_dir import real_phones
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.fst import write_fst
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_symbols, to_bytes, write_lines
from kaldi_dt.io.kaldi.topology import write_topology
from kaldi_dt.search.lexicon import (
    POSITIONS,
    Dictionary,
    disambiguation_numbers,
    left_to_right,
    lexicon_fst,
    silence_hmm,
)
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, option
from kaldi_dt.stages.framework.run import stage_run


@dataclass(frozen=True)
class PrepareLangOptions(StageOptions):
    num_sil_states: int = option(5, "HMM states of a silence phone; not 2", least=1, below=100)
    num_nonsil_states: int = option(3, "HMM states of any other phone", least=1, below=100)
    position_dependent_phones: bool = option(True, "mark each phone with its place in the word")
    share_silence_phones: bool = option(False, "give all silence phones the same pdfs")
    sil_prob: float = option(0.5, "probability of silence between words", least=0, below=1)
    phone_symbol_table: str = option("", "a phones.txt whose numbers are kept, to fit an existing model")
    num_extra_phone_disambig_syms: int = option(1, "disambiguation symbols beyond the lexicon's", least=1, below=1000)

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
    """Make a lang dir. Words outside the lexicon will become `oov_word`. Nothing is written to `tmp_dir`."""
    settings = PrepareLangOptions.build(options)
    with stage_run("prepare-lang", settings, output_last(tmp_dir, lang)[1], {"dict_dir": dict_dir}) as run:
        dictionary = read_dictionary(Path(dict_dir))
        if settings.position_dependent_phones:
            dictionary = dictionary.with_positions()
        spelled = sorted({entry.word for entry in dictionary.pronunciations}, key=to_bytes)
        if oov_word not in spelled:
            raise InputError(
                "the OOV word is not in the lexicon",
                "Add it, with a silence or noise phone",
                dict_dir,
                oov_word,
            )
        words = {word: number for number, word in enumerate([RESERVED_WORDS[0], *spelled, *RESERVED_WORDS[1:]])}
        numbers = disambiguation_numbers(dictionary.pronunciations)
        symbols = [f"#{n}" for n in range(max(numbers) + settings.num_extra_phone_disambig_syms + 1)]
        phones = _phone_table(dictionary, settings.phone_symbol_table)
        phones |= {symbol: number for number, symbol in enumerate(symbols, max(phones.values()) + 1)}

        (run.dir / "phones").mkdir(exist_ok=True)
        for stale in [
            run.dir / "L.fst",
            run.dir / "L_disambig.fst",
            run.dir / "G.fst",
            *(run.dir / "phones").iterdir(),
        ]:
            stale.unlink(missing_ok=True)
        for name, table in (("words.txt", words), ("phones.txt", phones)):
            write_lines(run.dir / name, (f"{symbol} {number}" for symbol, number in table.items()))
        write_lines(run.dir / "oov.txt", [oov_word])
        write_lines(run.dir / "oov.int", [words[oov_word]])
        _write_phone_tables(run.dir / "phones", dictionary, phones, words, symbols, settings)
        entries = {
            phones[phone]: entry
            for entry, rows in enumerate((dictionary.nonsilence, dictionary.silence))
            for row in rows
            for phone in row
        }
        write_topology(
            run.dir / "topo",
            Topology((left_to_right(settings.num_nonsil_states), silence_hmm(settings.num_sil_states)), entries),
        )

        plain = [
            (words[word], chance, [phones[phone] for phone in spoken])
            for word, chance, spoken in dictionary.pronunciations
        ]
        marked = [
            (word, chance, spoken + [phones[f"#{n}"]] * (n > 0))
            for (word, chance, spoken), n in zip(plain, numbers, strict=True)
        ]
        silence, backoff = [phones[dictionary.optional_silence]], (phones["#0"], words["#0"])
        write_fst(
            run.dir / "L_disambig.fst",
            lexicon_fst(marked, [*silence, phones[symbols[-1]]], settings.sil_prob, backoff),
        )
        write_fst(run.dir / "L.fst", lexicon_fst(plain, silence, settings.sil_prob))
        run.results |= {"words": len(spelled), "phones": len(entries)}
        return run.finish(f"{len(spelled)} words and {len(entries)} phones.")


def _phone_table(dictionary: Dictionary, given: str) -> dict[str, int]:
    names = ["<eps>", *(phone for row in dictionary.silence + dictionary.nonsilence for phone in row)]
    table = real_phones(read_symbols(given)) if given else {name: number for number, name in enumerate(names)}
    if differing := table.keys() ^ set(names):
        raise InputError(
            "only one of it and the dictionary has this phone",
            "Give the matching table",
            given,
            min(differing),
        )
    return table


def _write_phone_tables(
    folder: Path,
    dictionary: Dictionary,
    phones: dict[str, int],
    words: dict[str, int],
    symbols: list[str],
    settings: PrepareLangOptions,
) -> None:
    def write(
        name: str, rows: list[list[str]], before: list[str] | None = None, after: list[str] | None = None
    ) -> None:
        for kind, spell in (("txt", str), ("int", lambda phone: str(phones[phone]))):
            lines = zip(before or [""] * len(rows), rows, after or [""] * len(rows), strict=True)
            write_lines(
                folder / f"{name}.{kind}",
                (head + " ".join(map(spell, row)) + tail for head, row, tail in lines),
            )

    silent, spoken = sum(dictionary.silence, []), sum(dictionary.nonsilence, [])
    lists = {
        "silence": silent,
        "nonsilence": spoken,
        "context_indep": silent,
        "optional_silence": [dictionary.optional_silence],
        "disambig": symbols,
    }
    for name, members in lists.items():
        write(name, [[phone] for phone in members])
        write_lines(folder / f"{name}.csl", [":".join(str(phones[phone]) for phone in members)])
    sets = ([silent] if settings.share_silence_phones else dictionary.silence) + dictionary.nonsilence
    first_root = "not-shared not-split " if settings.share_silence_phones else "shared split "
    write("sets", sets)
    write("roots", sets, before=[first_root, *["shared split "] * (len(sets) - 1)])
    write("extra_questions", dictionary.extra_questions)
    if settings.position_dependent_phones:
        write(
            "word_boundary",
            [[phone] for phone in silent + spoken],
            after=[" " + POSITIONS.get(phone[-2:], "nonword") for phone in silent + spoken],
        )
    write_lines(folder / "wdisambig.txt", ["#0"])
    write_lines(folder / "wdisambig_phones.int", [phones["#0"]])
    write_lines(folder / "wdisambig_words.int", [words["#0"]])
    rows = [(word, word, *sounds) for word, _, sounds in dictionary.pronunciations] + [
        ("<eps>", "<eps>", dictionary.optional_silence)
    ]
    rows.sort(key=lambda row: to_bytes(" ".join(row)))
    write_lines(folder / "align_lexicon.txt", map(" ".join, rows))
    write_lines(
        folder / "align_lexicon.int",
        (" ".join(map(str, [words[row[0]]] * 2 + [phones[p] for p in row[2:]])) for row in rows),
    )
