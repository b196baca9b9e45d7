"""The phones of a model of the Montreal Forced Aligner (MFA) as a lang dir, and a dictionary in those phones."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from kaldi_dt import limits
from kaldi_dt.acoustic.topology import Topology
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.dict_dir import RESERVED_WORDS
from kaldi_dt.io.dirs.lang_dir import real_phones
from kaldi_dt.io.kaldi.fst import encode_fst
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_symbols, to_bytes
from kaldi_dt.io.kaldi.topology import put_topology
from kaldi_dt.io.kaldi.writer import encode
from kaldi_dt.io.models.mfa_meta import GET_AGAIN, Table
from kaldi_dt.messages import log, some_of
from kaldi_dt.search.lang_building import build_lang
from kaldi_dt.search.lexicon import POSITIONS, Dictionary, Pronunciation, SentenceSilence, WordSilence

_LEAST_PROBABILITY = 0.01  # Of a pronunciation, as in MFA.


class MfaPhones:
    """`ids` has the number of each phone of the `topology`, under its name with any place in the word."""

    def __init__(self, meta: Table, folder: Path, topology: Topology) -> None:
        self._meta = meta
        self._topology = topology
        self._pause, self._noise = meta.name("optional_silence_phone", "sil"), meta.name("oov_phone", "spn")
        self._silences = {self._pause, self._noise}
        self._spoken = {meta.checked_name("phones", name) for name in meta.get("phones", [])} - self._silences
        self.ids, source = self._table(folder)
        self._is_marked = f"{self._noise}_S" in self.ids
        if sorted(self.ids.values()) != topology.phones:
            cause = f"its {len(self.ids)} phones are not the {len(topology.phones)} of final.mdl"
            raise InputError(cause, GET_AGAIN, source)
        if missing := {self._pause, self._noise} - self.ids.keys():
            raise InputError(f"it lacks the phone {min(missing)}", GET_AGAIN, source)
        self.names = set(map(self._base, self.ids))

    def _table(self, folder: Path) -> tuple[dict[str, int], Path]:
        meta = self._meta
        if mapping := meta.table("phone_mapping").values:
            ids = {meta.checked_name("phone_mapping", name): Table(mapping, meta.path).get(name, 0) for name in mapping}
            source = meta.path
        elif (source := folder / "phones.txt").is_file():
            ids = read_symbols(source, limits.PHONE_ID)
        else:
            return self._numbered(), meta.path
        return {name: number for name, number in real_phones(ids).items() if number}, source

    def _numbered(self) -> dict[str, int]:
        """Early models have no table. Their number of phones tells whether they have places, and the short pause."""
        tables = []
        for silences in (self._silences, {*self._silences, self._meta.name("other_noise_phone", "sp")}):
            plain = [*sorted(silences), *sorted(self._spoken)]
            marked = [phone + place for phone in sorted(silences) for place in ("", *POSITIONS)]
            tables += [marked + [phone + place for phone in sorted(self._spoken) for place in POSITIONS], plain]
        names = next((each for each in tables if len(each) == len(self._topology.phones)), tables[0])
        return {name: number for number, name in enumerate(names, 1)}

    def _base(self, name: str) -> str:
        return name[:-2] if self._is_marked and name[-2:] in POSITIONS else name

    def lang_files(self) -> dict[str, bytes]:
        """A lang dir whose one word is the unknown one. Words that are added to it take that one's silences."""
        meta = self._meta
        unknown = meta.table("dictionaries").name("oov_word", "<unk>")
        if unknown in RESERVED_WORDS:
            raise InputError(f"{unknown} cannot be the unknown word", GET_AGAIN, meta.path, "oov_word")
        noise = f"{self._noise}_S" if self._is_marked else self._noise
        silent = {*self._silences, meta.name("other_noise_phone", "sp")} - self._spoken
        silence = [name for name in self.ids if self._base(name) in silent]
        after = meta.probability("silence_probability", 0.5)
        entry = Pronunciation(unknown, 1.0, (noise,), WordSilence(after, 1.0, 1.0))
        dictionary = Dictionary([entry], [silence], [], self._pause, [], self._sentence_silence() if after else None)
        words = {word: number for number, word in enumerate([RESERVED_WORDS[0], unknown, *RESERVED_WORDS[1:]])}
        lang = build_lang(
            dictionary,
            words,
            {"<eps>": 0} | dict(sorted(self.ids.items(), key=lambda phone: phone[1])),
            num_sil_states=1,  # The topology that it makes is not used.
            num_nonsil_states=1,
            sil_prob=0.0,
            num_extra_symbols=1,
            first_symbol_id=max(self.ids.values()) + 1,
        )
        tables: dict[str, Iterable[object]] = {
            "words.txt": (f"{word} {number}" for word, number in words.items()),
            "phones.txt": (f"{phone} {number}" for phone, number in lang.phones.items()),
            "oov.txt": [unknown],
            "oov.int": [words[unknown]],
            "phones/silence.csl": [":".join(str(self.ids[name]) for name in silence)],
            "phones/optional_silence.int": [self.ids[self._pause]],
            "phones/disambig.int": map(lang.phones.get, lang.disambig_symbols),
            "phones/align_lexicon.int": [f"{words[unknown]} {words[unknown]} {self.ids[noise]}"],
        }
        if self._is_marked:
            tables["phones/word_boundary.txt"] = (f"{name} {POSITIONS.get(name[-2:], 'nonword')}" for name in self.ids)
        return {name: to_bytes("".join(f"{line}\n" for line in lines)) for name, lines in tables.items()} | {
            "topo": encode(put_topology, self._topology, binary=False),
            "L.fst": encode_fst(lang.lexicon, const=False),
            "L_disambig.fst": encode_fst(lang.lexicon_disambig, const=False),
        }

    def _sentence_silence(self) -> SentenceSilence:
        """MFA takes a 0 for no value, and lets no factor exceed 1."""
        factors = (self._meta.get(f"final_{kind}_correction", 1.0) for kind in ("silence", "non_silence"))
        at_start = self._meta.probability("initial_silence_probability", 0.5) or 0.5
        return SentenceSilence(at_start, *(factor if 0 < factor < 1 else 1.0 for factor in factors))

    def fitted(self, entries: list[Pronunciation], path: PathLike) -> list[Pronunciation]:
        """The entries of the dictionary in `path` that the model can say, with a word's likeliest first.

        As in MFA, one with a phone that the model lacks is left out. A model without marks of stress takes phones
        that have them, and in either case.
        """
        entries = [entry for entry in entries if entry.word not in RESERVED_WORDS]
        if others := set().union(*(entry.phones for entry in entries)) - self.names:
            entries = self._without(others, entries, path)
        floored = (
            entry if entry.probability >= _LEAST_PROBABILITY else entry._replace(probability=_LEAST_PROBABILITY)
            for entry in entries
        )
        return sorted(floored, key=lambda entry: -entry.probability)

    def _without(self, others: set[str], entries: list[Pronunciation], path: PathLike) -> list[Pronunciation]:
        renamed = {name: name for name in self.names}
        for phone in others:
            forms = (form for each in (phone, phone.rstrip("012")) for form in (each, each.upper(), each.lower()))
            renamed[phone] = next(filter(self.names.__contains__, forms), "")
        lacking = {phone for phone in others if not renamed[phone]}
        kept, lost = [], []
        for entry in entries:
            if others.isdisjoint(entry.phones):
                kept.append(entry)
            elif lacking.isdisjoint(entry.phones):
                kept.append(Pronunciation(*entry[:2], tuple(map(renamed.__getitem__, entry.phones)), entry.silence))
            else:
                lost.append(entry)
        if lost:
            counts = Counter(phone for entry in lost for phone in entry.phones if phone in lacking)
            named = some_of([phone for phone, _ in counts.most_common()])
            cause = f"{len(lost)} of its {len(entries)} pronunciations have phones that the model lacks ({named})"
            if len(lost) > len(kept):
                remedy = f"Give the model's own dictionary, which has the phones {' '.join(sorted(self.names))}"
                raise InputError(cause, remedy, path)
            log.warning("%s: %s, and are left out: %s.", path, cause, some_of([entry.word for entry in lost]))
        return kept
