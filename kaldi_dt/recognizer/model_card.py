"""A model's card: what it was trained on, as far as its directories tell, and how well it does."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError
from kaldi_dt.features.record import FeatureRecord
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import results_if_ours
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.scoring_dir import read_best_weights
from kaldi_dt.io.kaldi.text import read_keyed
from kaldi_dt.system.kinds import kind_of
from kaldi_dt.system.system import System


def scored_dirs(exp_dir: Path) -> list[Path]:
    """The scored decode dirs of a system, without the first passes of adapted decoding."""
    folders = (path for path in sorted(exp_dir.iterdir()) if path.is_dir() and path.suffix != ".si")
    return list(filter(read_best_weights, folders))


def make_card(system: System, lang: LangDir, features: FeatureRecord, data: str) -> dict[str, Any]:
    """The card has names but no paths, as it is handed on. `data` may be empty."""
    results = results_if_ours(system.dir)
    inputs = results.get("inputs")
    recorded = inputs.get("data") if isinstance(inputs, dict) else None
    card: dict[str, Any] = {
        "kind": kind_of(system.scorer).name,
        "speaker_adapted": system.needs_transforms,
        "states": system.transitions.num_pdfs,
        "words": len(lang.spoken_words),
        "features": features.kind,
        "sample_rate": round(features.options["sample_frequency"]),
        "data": _data_facts(DataDir(data), features) if data else None,
        "errors": {},
    }
    if features.has_encoder:
        encoder = features.steps[0].options
        name = f"{encoder['encoder']}@{encoder['revision']}" if encoder["revision"] else Path(encoder["encoder"]).name
        card["features"] = f"{name} (layer {encoder['layer']})"
    if not data and isinstance(recorded, str):
        with suppress(InputError):  # The data may have gone since.
            card["data"] = _data_facts(DataDir(recorded), features)
    return card


def _data_facts(data: DataDir, features: FeatureRecord) -> dict[str, Any]:
    facts = {"name": data.path.resolve().name, "utterances": len(data.utt2spk), "speakers": len(data.spk2utt)}
    for table, seconds in (("utt2num_frames", features.options["frame_shift"] / 1000), ("utt2dur", 1)):
        with suppress(InputError, ValueError):
            total = seconds * sum(map(float, read_keyed(data.path / table, num_fields=2).values()))
            facts["hours"] = round(total / 3600, 3)
    return facts


def card_lines(card: dict[str, Any]) -> list[str]:
    """The card for people."""
    adapted = "speaker-adapted " if card["speaker_adapted"] else ""
    lines = [
        f"A {adapted}{card['kind']} with {card['states']} states and {card['words']} words, "
        f"on {card['features']} features at {card['sample_rate']} Hz, exported by {card['made_by']}."
    ]
    if data := card["data"]:
        hours = f", {data['hours']:g} hours" if "hours" in data else ""
        lines.append(f"Training data: {data['utterances']} utterances of {data['speakers']} speakers{hours}.")
    else:
        lines.append("Training data: not recorded.")
    if added := card.get("added"):
        lines.append(f"Words or text were added from {', '.join(added)}.")
    for each in card.get("adapted", []):
        lines.append(f"It was adapted to {each['name']}: {each['seconds']:g} s in {each['utterances']} utterances.")
    if count := card.get("marked_boundaries"):
        lines.append(f"Its boundaries are corrected by {count} that a person had marked.")
    for name, each in card["errors"].items():
        lines.append(f"Word errors of transcribe on {name}: {each['wer']:.2f}% ({each['errors']} of {each['words']}).")
    return lines if card["errors"] else [*lines, "Word errors: not measured."]
