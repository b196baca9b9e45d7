import numpy as np
import pytest

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.errors import InputError
from kaldi_dt.gdt.focus import focused_mix_up
from kaldi_dt.io.corpora.phone_classes import read_phone_classes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.trainers.phone_groups import PhoneNames, parse_groups

PLAIN = "nasals M N\nfricatives F S V\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (PLAIN.replace("\n", "\r\n"), "utf-16"),
        ("# Mine\n\nnasals:\tM, N  # Both.\nfricatives = F\u00a0S V", "utf-8"),
        ('sep=;\n"nasals";"M";"N";\n;;;\nfricatives;F;S;V\n', "utf-8"),
        ('nasals,"M N"\nfricatives,"F S V"\n', "utf-8"),
        ("nasals M\nfricatives F S V\nnasals N M\n", "utf-8"),
    ],
)
def test_class_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "classes").write_bytes(text.encode(encoding))
    assert read_phone_classes(tmp_path / "classes") == {"nasals": ["M", "N"], "fricatives": ["F", "S", "V"]}


def test_marks_that_belong_to_phones_are_kept(tmp_path):
    (tmp_path / "classes").write_text('odd h# a: "a "e t\'\n')
    assert read_phone_classes(tmp_path / "classes") == {"odd": ["h#", "a:", '"a', '"e', "t'"]}


def groups_of(discriminate, dont_care="silence", constrain="all", classes=""):
    names = PhoneNames(LangDir("data/lang"), classes)
    groups, found = parse_groups(names, discriminate, dont_care, constrain).groups, {}
    for (i, j), label in zip(groups.pairs, groups.labels(), strict=True):
        found.setdefault(label, set()).add(f"{names.phones[i]}/{names.phones[j]}")
    return found


def test_groups(tmp_path):
    (classes := tmp_path / "classes").write_text(PLAIN)
    found = groups_of("V:F, M : N")
    assert found["discriminatory"] == {"F/V", "M/N"} and len(found["constrained"]) == 19
    assert len(found["dont-care"]) == 7 and all("SIL" in pair for pair in found["dont-care"])
    assert len(groups_of("nasals", classes=classes)["discriminatory"]) == 1 + 2 * 5
    assert groups_of("fricatives:fricatives", classes=classes)["discriminatory"] == {"F/S", "F/V", "S/V"}
    found = groups_of("F:V,F:SIL", dont_care="M", constrain="V:nasals,V:F", classes=classes)
    assert [found[label] for label in ("discriminatory", "discriminatory-only", "constrained")] == [
        {"F/V"},
        {"SIL/F"},
        {"N/V"},
    ]


def test_a_class_file_in_a_legacy_encoding_is_named_as_such(tmp_path):
    (tmp_path / "classes").write_bytes("носовые M N".encode("cp1251"))
    with pytest.raises(InputError, match="not UTF-8"):
        groups_of("носовые", classes=tmp_path / "classes")


def test_phones_with_colons_in_their_names(recipe):
    for name in ("phones.txt", "phones/word_boundary.txt"):
        path = recipe / "data/lang" / name
        path.write_text(path.read_text().replace("AH", "a:").replace("AY", "a"))
    assert groups_of("a::a")["discriminatory"] == {"a:/a"} and groups_of("a:F")["discriminatory"] == {"a/F"}
    assert len(groups_of("a:")["discriminatory"]) == 6
    with pytest.raises(InputError, match="not one pair"):
        groups_of("F:V:S")


@pytest.mark.parametrize(("frames", "sizes"), [(10_000, [24, 12, 12, 12]), (130, [6, 18, 18, 18])])
def test_a_chosen_pdf_gets_more_gaussians_if_it_has_the_frames(frames, sizes):
    gmms = DiagGmms.from_moments(np.arange(5), np.ones(4), np.zeros((4, 2)), np.ones((4, 2)))
    mixed = focused_mix_up(np.arange(4) == 0, 0.2, gmms, np.array([frames, 10_000, 10_000, 10_000]), 60, 0, 0)
    assert np.diff(mixed.offsets).tolist() == sizes
