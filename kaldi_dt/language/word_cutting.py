"""Cutting text of a script without spaces into the words of a lexicon."""

import re
from collections.abc import Callable

from kaldi_dt.language.letters import clusters

# Thai, Lao, Burmese, Khmer, kana and Han.
WITHOUT_SPACES = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005\u3007\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff]"
)
_OTHER_SCRIPT = re.compile(f"({WITHOUT_SPACES.pattern.replace('[', '[^')}+)")
_LONGEST_WORD = 24  # In letters.


def cut_into_words(text: str, is_word: Callable[[str], bool]) -> list[str]:
    """The cut that leaves the fewest letters outside words, and then has the fewest words.

    Letters in a row that no word covers stay together, and so does a number or a name in another script.
    """
    units = [
        unit
        for number, run in enumerate(_OTHER_SCRIPT.split(text))
        for unit in ([run] if number % 2 else clusters(run))
    ]
    best = [
        (0, 0, 0, True)
    ]  # For each length: the letters outside words, the parts, and the last one's start and kind.
    for end in range(1, len(units) + 1):
        options = [(best[end - 1][0] + 1, best[end - 1][1] + 1, end - 1, False)]
        for start in range(max(end - _LONGEST_WORD, 0), end):
            if is_word("".join(units[start:end])):
                options.append((best[start][0], best[start][1] + 1, start, True))
        best.append(min(options, key=lambda option: (option[0], option[1], -option[2])))

    parts: list[str] = []
    end, may_grow = len(units), False
    while end:
        _, _, start, is_known = best[end]
        part = "".join(units[start:end])
        is_stray = not is_known and bool(WITHOUT_SPACES.match(part))
        parts.append(part + parts.pop() if is_stray and may_grow else part)
        end, may_grow = start, is_stray
    return parts[::-1]
