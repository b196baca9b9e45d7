"""Which characters write sounds, and a word's phones where there is no lexicon."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

Phones = tuple[str, ...]
LetterTable = Mapping[str, Sequence[Phones]]  # For some letters, each way to say them.

# Orthographies write glottal stops, length, clicks and tone with these, where others have them as punctuation.
SIGNS = "'‘`´:·!?|^~@=+"
QUOTES = "'‘`´"
_MODIFYING_SIGNS = "'`´:·^~"  # These change the letter before them. The others are sounds of their own.
_BEFORE_LETTER = "ˈˌ"
_GLOTTALS = "'ʼʻʾʿˀˁ"  # Alone, these are consonants.
_TIES = "\u0361\u035c"
_CARRIER = "◌"  # Shows a vowel sign without its consonant.
_VOWEL_SIGN = re.compile("VOWEL SIGN|CHARACTER SARA|MAI HAN-AKAT")
_OPENING = re.compile(r"(?<![\w'.,!?])'\w")
_CLOSING = re.compile(r"[\w.,!?]'(?![\w'])")
_AT_AN_EDGE = re.compile(r"(?<!\w)'\w|\w'(?!\w)")
_IN_A_WORD = re.compile(r"(?<!\d)[:·?/=|](?=[^\W\d])|(?<=[^\W\d])[‘`´\d]")
_COMMON = 0.02  # Of the distinct words. Typing errors and names such as mp3 or McCoy are rarer.
_MOST_PRONUNCIATIONS = 8


def is_letter(char: str) -> bool:
    """Letters, marks and digits count, and bytes that are not UTF-8."""
    return char.isalnum() or unicodedata.category(char) in ("Mn", "Mc", "Me", "Cs")


def further_letters(texts: Iterable[str], fewest: int) -> str:
    """The signs, digits and capitals that so many words have where punctuation, a number or a name would not."""
    words: set[str] = set()
    unquoted: set[str] = set()
    for text in (each.replace("’", "'") for each in texts):
        words.update(text.split())
        opened = re.sub(r"(?<!\w)‘", "'", text)
        if "'" in opened and len(_OPENING.findall(opened)) != len(_CLOSING.findall(opened)):
            unquoted.update(filter(_AT_AN_EDGE.search, opened.split()))
    counts = Counter({"'": len(unquoted)})
    for word in words:
        if not word.isalpha():
            counts.update({"0" if char.isdigit() else char for char in _IN_A_WORD.findall(word)})
        if not word.islower() and not word.isupper():
            counts.update({after for before, after in itertools.pairwise(word) if before.islower() and after.isupper()})
    enough = max(fewest, _COMMON * len(words))
    found = [char for char, count in counts.items() if count >= max(enough, 1 + char.isalnum())]
    return "".join(sorted(found)).replace("0", "0123456789")


def has_dotless_i(words: Iterable[str]) -> bool:
    """Whether I is the capital of ı, as in Turkish."""
    distinct = set(words)
    return sum("ı" in word or "İ" in word for word in distinct) > _COMMON * len(distinct)


def clusters(word: str) -> list[str]:
    """Each letter with its combining marks, and with the letter that is tied to it."""
    found: list[str] = []
    for char in word:
        if found and (unicodedata.category(char).startswith("M") or found[-1][-1] in _TIES):
            found[-1] += char
        else:
            found.append(char)
    return found


def letter_phones(word: str, table: LetterTable, letters: str) -> list[Phones]:
    """The pronunciations of a word: by the longest entries of `table`, and otherwise a phone for each letter.

    `letters` are the characters that count beside Unicode's. A number gets none.
    """
    has_number = any(char.isnumeric() and not char.isalpha() and char not in letters for char in word)
    has_symbol = any(char in "%&°§" or unicodedata.category(char) == "Sc" for char in word if char not in letters)
    if has_number or has_symbol or not any(is_letter(char) and not char.isdigit() for char in word):
        return []
    units = [unit for cluster in clusters(unicodedata.normalize("NFC", word)) for unit in _units(cluster, table)]
    longest = max(map(len, table), default=0)
    choices: list[Sequence[Phones]] = []
    waiting = ""  # Marks that belong to the next letter.
    start = 0
    while start < len(units):
        ends = range(min(start + longest, len(units)), start, -1)
        end = next((end for end in ends if "".join(units[start:end]) in table), start + 1)
        unit, start = "".join(units[start:end]), end
        own = table.get(unit, [(unit,)])
        if unit not in table and not (is_letter(unit[0]) or unit[0] in SIGNS + letters + _CARRIER):
            continue
        if unit not in table and _modifies(unit):
            if choices and all(choices[-1]) and unit not in _BEFORE_LETTER:
                choices[-1] = [(*phones[:-1], phones[-1] + unit) for phones in choices[-1]]
                continue
            if unit not in _GLOTTALS and start < len(units):
                waiting += unit
                continue
        choices.append([(waiting + phones[0], *phones[1:]) if phones else () for phones in own])
        waiting = ""
    spoken = (sum(parts, ()) for parts in itertools.islice(itertools.product(*choices), _MOST_PRONUNCIATIONS))
    return list(dict.fromkeys(filter(None, spoken)))


def _units(cluster: str, table: LetterTable) -> list[str]:
    """A Hangul syllable has several sounds, and so has an Indic consonant with a vowel sign."""
    if cluster in table:
        return [cluster]
    if "가" <= cluster[0] <= "힣":
        return list(unicodedata.normalize("NFD", cluster))
    units = [cluster[0]]
    for mark in cluster[1:]:
        if mark in table:
            units.append(mark)
        elif _VOWEL_SIGN.search(unicodedata.name(mark, "")):
            units.append(_CARRIER + mark)
        else:
            units[-1] += mark
    return units


def _modifies(unit: str) -> bool:
    return unit[0] in _MODIFYING_SIGNS or unicodedata.category(unit[0]) in ("Lm", "Sk", "Mn", "Mc", "Me")


def base_letter(phone: str) -> str:
    """A phone of `letter_phones` without its modifiers and those marks that Unicode does not join to it."""
    if phone.startswith(_CARRIER):
        return phone[:2]
    return "".join(char for char in phone if not _modifies(char)) or phone
