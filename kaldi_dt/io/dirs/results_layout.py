"""The parts of `results.json` that later stages read back, and the types that they must have."""

from collections.abc import Iterator
from typing import Any

_NUMBER = (int, float)
_TEXT_OR_NONE = (str, type(None))
_LARGEST_INTEGER = 2**63
# By key, which may be absent: a type, or a dict with the same for the keys inside it.
_LAYOUT: dict[str, Any] = {
    "stage": str,
    "makes": str,
    "finished": bool,
    "options": {"phone_map": _TEXT_OR_NONE, "ignore_words": _TEXT_OR_NONE, "baseline": _TEXT_OR_NONE},
    "inputs": dict,
    "audio_findings": dict,
}


def misfits(results: dict[str, Any]) -> Iterator[str]:
    """The keys, with those above them, whose values are not what any stage writes."""
    yield from _unprintable(results, "")
    yield from _in_section(results, "")
    if not isinstance(results.get("score", {}), dict):
        yield "score"
    for name, section in sections(results).items():
        yield from _in_section(section, f"{name}.")


def sections(results: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """By name, the results of the stages that have added to the directory. Each is laid out as the whole."""
    parts = {name: part for name, part in results.items() if isinstance(part, dict)}
    return {name: part for name, part in parts.items() if name == "score" or part.get("stage") == name}


def _in_section(section: dict[str, Any], prefix: str) -> Iterator[str]:
    if wrong := list(_wrong_types(section, _LAYOUT, prefix)):
        yield from wrong
        return
    if not _are_names(list(section.get("inputs", {}).values())):
        yield f"{prefix}inputs"
    if not all(map(_are_names, section.get("audio_findings", {}).values())):
        yield f"{prefix}audio_findings"
    rows: dict[str, dict[str, Any]] = {}
    if "rejection" in section:
        rows["rejection"] = {"threshold": _NUMBER}
    if "fingerprint" in section:  # Discriminative training goes on from these.
        rows["iterations"] = {"iteration": int}
        rows |= {name: {"model": int, "errors": _NUMBER} for name in ("dev", "held_out") if name in section}
        if "finished" not in section:
            yield f"{prefix}finished"
    for name, columns in rows.items():
        if not _is_table(section.get(name), columns):
            yield f"{prefix}{name}"


def _wrong_types(values: dict[str, Any], layout: dict[str, Any], prefix: str) -> Iterator[str]:
    for name, kind in layout.items():
        if name in values:
            if not isinstance(values[name], dict if isinstance(kind, dict) else kind):
                yield f"{prefix}{name}"
            elif isinstance(kind, dict):
                yield from _wrong_types(values[name], kind, f"{prefix}{name}.")


def _are_names(values: Any) -> bool:
    return isinstance(values, list) and all(isinstance(name, str) and "\0" not in name for name in values)


def _is_table(rows: Any, columns: dict[str, Any]) -> bool:
    return isinstance(rows, list) and all(
        isinstance(row, dict) and all(isinstance(row.get(name), kind) for name, kind in columns.items()) for row in rows
    )


def _unprintable(value: Any, name: str) -> Iterator[str]:
    """JSON allows text that no encoding has, and integers that no float holds."""
    if isinstance(value, dict):
        for key, part in value.items():
            yield from _unprintable(key, name or "a key")
            yield from _unprintable(part, name or ascii(key).strip("'"))
    elif isinstance(value, list):
        for part in value:
            yield from _unprintable(part, name)
    elif isinstance(value, int) and abs(value) > _LARGEST_INTEGER:
        yield name
    elif isinstance(value, str) and not value.isascii():
        try:
            value.encode(errors="surrogateescape")
        except UnicodeEncodeError:
            yield name
