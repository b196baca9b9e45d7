"""ELAN's files, by pympi."""

import tempfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from pympi import Elan

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.tiers import Labelled, Tier
from kaldi_dt.io.kaldi.streams import read_bytes

_SCHEMA = "{http://www.w3.org/2001/XMLSchema-instance}noNamespaceSchemaLocation"
_TYPE = "aligned"
_NO_DATE = "1970-01-01T00:00:00+00:00"  # It must have one, and with today's the same run would give other bytes.
# The order that ELAN's schema asks for.
_PARTS = ("LICENSE", "HEADER", "TIME_ORDER", "TIER", "LINGUISTIC_TYPE")


def read_elan(path: Path) -> list[Tier]:
    """Times are those of the recording. Annotations that share their parent's time are joined."""
    root = _parsed(path)
    root.attrib.setdefault(_SCHEMA, "")  # pympi needs it, and ELAN does not.
    try:
        origin = _origin(root)
        with tempfile.TemporaryDirectory() as folder:
            ElementTree.ElementTree(root).write(copy := Path(folder, "copy.eaf"), "utf-8")
            document = Elan.Eaf(copy, suppress_version_warning=True)
        tiers = []
        for name in document.get_tier_names():
            labels = defaultdict(list)
            for start, end, label, *_ in document.get_annotation_data_for_tier(name):
                if start is not None and end is not None:
                    labels[(start + origin) / 1000, (end + origin) / 1000].append(label)
            about = document.get_parameters_for_tier(name)
            entries = [(*times, " ".join(own)) for times, own in sorted(labels.items())]
            tiers.append(Tier(name, entries, False, about.get("PARTICIPANT", "").strip(), "PARENT_REF" in about))
    except (LookupError, ValueError, RecursionError) as error:
        raise _damaged(path, error) from error
    return tiers


def as_elan(tiers: Sequence[Tier], recording: str = "", original: Path | None = None) -> str:
    """A new file that names its `recording` by a URL; or the `original` with these tiers after its own.

    Ours are put into the original's own tree, as pympi would drop what it does not know of.
    """
    root = None if original is None else _parsed(original)
    document = Elan.Eaf(author="")
    document.adocument["DATE"] = _NO_DATE
    document.remove_tier("default")
    document.remove_linguistic_type("default-lt")
    document.add_linguistic_type(_TYPE)
    document.properties.clear()
    document.header |= {"MEDIA_FILE": "", "TIME_UNITS": "milliseconds"}
    if recording:
        document.add_linked_file(recording, mimetype="audio/x-wav" if recording.lower().endswith(".wav") else "unknown")
    origin = 0
    if root is not None:
        origin = _origin(root)
        document.maxts, document.maxaid = (_last_number(root, name) for name in ("TIME_SLOT_ID", "ANNOTATION_ID"))
    for tier in tiers:
        name = tier.name
        while not name or name in document.tiers:  # Praat allows both.
            name += "+"
        document.add_tier(name, _TYPE, part=tier.participant or None)
        for start, end, label in _in_milliseconds(tier.entries, origin):
            document.add_annotation(name, start, end, label)
    ours = Elan.to_adocument(document, pretty=False)
    root = ours if root is None else _grafted(root, ours, document.maxaid)
    ElementTree.indent(root, "    ")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _parsed(path: Path) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(read_bytes(path))
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise _damaged(path, error) from error


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"the ELAN file is damaged or cut short ({error})", "Open it in ELAN, and save it again", path)


def _origin(root: ElementTree.Element) -> int:
    """The milliseconds of the recording at which ELAN's time starts."""
    media = sorted(root.iter("MEDIA_DESCRIPTOR"), key=lambda each: not each.get("MIME_TYPE", "").startswith("audio"))
    return int(media[0].get("TIME_ORIGIN") or 0) if media else 0


def _last_number(root: ElementTree.Element, attribute: str) -> int:
    ids = (each.get(attribute, "") for each in root.iter())
    return max(1, *(int("".join(filter(str.isdecimal, each)) or 0) for each in ids))


def _in_milliseconds(entries: list[Labelled], origin: int) -> list[tuple[int, int, str]]:
    """ELAN takes no annotations that overlap or are empty, so each lasts at least one."""
    kept = []
    reached = 0
    for start, end, label in sorted(entries):
        if label:
            first = max(round(1000 * start) - origin, reached)
            reached = max(round(1000 * end) - origin, first + 1)
            kept.append((first, reached, label))
    return kept


def _grafted(root: ElementTree.Element, ours: ElementTree.Element, last_annotation: int) -> ElementTree.Element:
    for order in root.findall("TIME_ORDER")[:1]:
        order.extend(ours.iter("TIME_SLOT"))
    root.extend(ours.findall("TIER"))
    if root.find(f"LINGUISTIC_TYPE[@LINGUISTIC_TYPE_ID='{_TYPE}']") is None:
        root.extend(ours.findall("LINGUISTIC_TYPE"))
    root[:] = sorted(root, key=lambda part: _PARTS.index(part.tag) if part.tag in _PARTS else len(_PARTS))
    for counter in root.findall("HEADER/PROPERTY[@NAME='lastUsedAnnotationId']"):
        counter.text = str(last_annotation)
    return root
