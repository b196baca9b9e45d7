"""The options by which phones are counted as one, or not at all."""

from dataclasses import dataclass

from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.error_rates import Folding
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.text import read_phone_map
from kaldi_dt.messages import suggestion
from kaldi_dt.stages.framework.options import DataPassOptions, input_option, option


@dataclass(frozen=True)
class FoldingOptions(DataPassOptions):
    """For the stages that count errors on the phones of a lang dir."""

    phone_map: str = input_option("", "file with lines `phone scored-as`; a phone alone on a line is left out")
    ignore_phones: str = option("", "phones whose segments are left out, with commas or spaces between")


def phone_folding(settings: FoldingOptions, lang: LangDir) -> Folding:
    """The folding that the options ask for, checked against `lang`. Phones are named without position suffixes."""
    phones = lang.phone_set
    mapping = read_phone_map(settings.phone_map) if settings.phone_map else {}
    if mapping and not mapping.keys() & set(phones.base_names):
        remedy = "Spell them as in phones.txt, without position suffixes"
        raise InputError("the phone map names none of the phones", remedy, settings.phone_map)
    known = [*phones.base_names, *filter(None, mapping.values())]
    ignored = settings.ignore_phones.replace(",", " ").split()
    for name in ignored:
        if name not in known:
            remedy = f"{suggestion(name, known)} Name phones without their position suffixes".strip()
            raise InputError(f"it has no phone {name!r} for --ignore-phones", remedy, lang.path / "phones.txt")
    return Folding(frozenset(ignored), mapping)
