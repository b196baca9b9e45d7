"""Changes to a file that keep its outer form, so that the fuzzer gets past the zip, JSON and line syntax."""

import io
import json
import re
from collections.abc import Iterator
from random import Random
from typing import Any

import numpy as np

NUMBERS = [0, 1, -1, 2, 3, 7, 255, 256, 1000, 65536, 10**6, 2**31 - 1, 2**31, 2**63 - 1, -(2**31)]
REALS = [0.0, -1.0, 0.5, 1e-45, 1e-30, 1e-9, 1e9, 9e14, 3e38, -3e38, 1e300, float("inf"), float("nan")]
WORDS = [
    *map(str, [*NUMBERS, *REALS]),
    *("", "<eps>", "#0", "#1", "<s>", "</s>", "<unk>", "SIL", "sil", "phone", "true", "-", "--", "=", '"', "'", "\\"),
    *(".", "..", "/", ",", ";", ":", "[", "]", "(2)", "%s", "{}", "1e999", "1_0", "0x10", "+1", "1,5", "9" * 5000),
    *("\xa0", "\x85", "\x1c", "\u2028", "\ufeff", "\udcff", "\xb2", "\u0663", "e\u0301"),
]
DTYPES = ["?", "u1", "i1", "i4", ">i4", "i8", "u8", "f2", "f4", ">f4", "f8", "g", "c8", "U8", "S8", "m8[s]"]
JSON_VALUES: list[Any] = [None, True, "", "x", "\udcff", "$\\x$", "\0", [], {}, [[]], [None], {"": {}}, 10**400]


def mutate_text(data: bytes, random: Random) -> bytes:
    """Drop, repeat or move a line, or change one field."""
    lines = data.decode(errors="surrogateescape").split("\n")
    at = random.randrange(len(lines))
    action = random.randrange(10)
    if action == 0:
        del lines[at : at + random.choice([1, 1, 3, len(lines)])]
    elif action == 1:
        lines.insert(random.randrange(len(lines)), lines[at])
    elif action == 2:
        lines.insert(random.randrange(len(lines)), lines.pop(at))
    else:
        parts = re.split(r"([\s=:]+)", lines[at])
        field = 2 * random.randrange((len(parts) + 1) // 2)
        word = random.choice(random.choice([WORDS, WORDS, random.choice(lines).split() or WORDS]))
        parts[field] = random.choice([word, word, word, f"{parts[field]} {word}", parts[field] + word])
        lines[at] = "".join(parts)
    return "\n".join(lines).encode(errors="surrogateescape")


def mutate_npz(data: bytes, random: Random) -> bytes:
    """Drop one array, or change its values, shape or type."""
    with np.load(io.BytesIO(data)) as file:
        arrays = dict(file)
    name = random.choice(list(arrays))
    if random.randrange(20):
        arrays[name] = _mutated_array(arrays[name], random)
    else:
        del arrays[name]
    np.savez(result := io.BytesIO(), **arrays)
    return result.getvalue()


def _mutated_array(array: Any, random: Random) -> Any:
    action = random.randrange(12)
    axis = random.randrange(array.ndim) if array.ndim else None
    if action == 0:
        return array.astype(random.choice(DTYPES))
    if action == 1:
        return random.choice([array[None], array[..., None], array.ravel(), array.T, array.ravel()[0]])
    if action in (2, 3):
        length = array.size if axis is None else array.shape[axis]
        return array.take(range(random.choice([0, 1, length - 1, length + 1, 2 * length])), axis, mode="wrap")
    by_kind: dict[str, list[Any]] = {"f": REALS, "U": WORDS}
    value = random.choice(by_kind.get(array.dtype.kind, NUMBERS))
    if action == 4:
        return np.full(array.shape, value)
    if action == 5:
        return array * value
    changed = array.astype(np.result_type(array, np.array(value))) if action == 6 else array.copy()
    if action == 7:
        value = array.flat[random.randrange(array.size)] + random.choice([-1, 0, 1])
    changed.flat[random.randrange(array.size)] = value
    return changed


def mutate_json(data: bytes, random: Random) -> bytes:
    """Drop or replace one value, at any depth."""
    document = json.loads(data)
    by_depth: dict[int, list[tuple[Any, Any]]] = {}
    for depth, parent, key in _places(document, 0):
        by_depth.setdefault(depth, []).append((parent, key))
    # Each depth is equally likely, or the long lists of numbers would get all the changes.
    places = random.choice(list(by_depth.values()))
    parent, key = random.choice(places)
    if random.randrange(6):
        other, other_key = random.choice(places)
        parent[key] = random.choice(random.choice([JSON_VALUES, NUMBERS, REALS, [other[other_key]]]))
    else:
        del parent[key]
    return json.dumps(document).encode()


def _places(value: Any, depth: int) -> Iterator[tuple[int, Any, Any]]:
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield depth, value, key
            yield from _places(value[key], depth + 1)
