import codecs

import pytest

from kaldi_dt import InputError
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.kaldi.text import read_config, read_phone_map, read_transcripts, write_transcripts

CLEAN = "a один two\nb x\u00a0y\nc\n"


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        "\n c \nb\tx\u00a0y  \n\na  один\ttwo".encode(),
    ],
)
def test_untidy_text_reads_as_clean(tmp_path, data):
    (tmp_path / "text").write_bytes(data)
    assert list(read_transcripts(tmp_path / "text").items()) == [
        ("a", ["один", "two"]),
        ("b", ["x\u00a0y"]),
        ("c", []),
    ]


def test_a_legacy_encoding_passes_through(tmp_path):
    (tmp_path / "a").write_bytes("u один\n".encode("koi8-r"))
    write_transcripts(tmp_path / "b", read_transcripts(tmp_path / "a"))
    assert (tmp_path / "b").read_bytes() == (tmp_path / "a").read_bytes()


def test_utf16_without_a_mark_is_refused_by_name(tmp_path):
    (tmp_path / "a").write_bytes(CLEAN.encode("utf-16-le"))
    with pytest.raises(InputError, match="UTF-16 without a byte order mark"):
        read_transcripts(tmp_path / "a")


def test_a_duplicate_key_is_named_with_its_line(tmp_path):
    (tmp_path / "text").write_text("a x\n\na y\n")
    with pytest.raises(InputError, match="text:3: key a"):
        read_transcripts(tmp_path / "text")


def test_config_forms(tmp_path):
    (tmp_path / "c").write_text('--a-b=1 # why\n# no\n--c 2 --d\ne="x y"\n')
    assert [s[1:3] for s in read_config(tmp_path / "c")] == [
        ("a_b", "1"),
        ("c", "2"),
        ("d", "true"),
        ("e", "x y"),
    ]


def test_timits_three_column_map(tmp_path):
    (tmp_path / "m").write_text("aa aa aa\nao ao aa\nax-h ax ah\nq\n")
    assert read_phone_map(tmp_path / "m") == {"aa": "aa", "ao": "aa", "ax-h": "ah", "ax": "ah", "q": None}


@pytest.mark.parametrize(
    ("sizes", "jobs", "expected"),  # From Kaldi's split_scp.pl --utt2spk.
    [
        ([9, 1, 1, 1], 2, [9, 3]),
        ([1, 1, 1, 1, 1], 2, [3, 2]),
        ([1, 2, 8, 1, 1, 3, 2], 3, [3, 8, 7]),
        ([4, 4], 5, [4, 4]),
    ],
)
def test_jobs_split_as_in_kaldi(tmp_path, sizes, jobs, expected):
    lines = "".join(f"s{s}-{u} s{s}\n" for s, size in enumerate(sizes) for u in range(size))
    for name in ("utt2spk", "feats.scp"):
        (tmp_path / name).write_text(lines)
    assert [len(keys) for keys in DataDir(tmp_path).split(jobs)] == expected


def test_an_empty_phone_map_is_refused(tmp_path):
    (tmp_path / "m").write_text("\n")
    with pytest.raises(InputError, match="empty"):
        read_phone_map(tmp_path / "m")


@pytest.mark.parametrize(
    ("name", "lines", "mention"),
    [
        ("segments", "a r 0 1\n\nb r 1,5 2\n", "segments:3: key b: cannot read"),
        ("text", "a x\nb\xa0y\xa0z\n", "text:2: the line has no-break spaces"),
    ],
)
def test_what_is_ambiguous_is_named_with_its_line(tmp_path, name, lines, mention):
    (tmp_path / name).write_text(lines)
    with pytest.raises(InputError, match=mention):
        getattr(DataDir(tmp_path), name)


def test_a_stray_zero_byte_is_not_taken_for_utf_16(tmp_path):
    (tmp_path / "text").write_bytes(b"the-first-key one\nthe-second-key \0two words\n")
    with pytest.raises(InputError, match="binary"):
        read_transcripts(tmp_path / "text")
