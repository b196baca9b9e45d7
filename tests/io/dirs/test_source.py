"""Corpora in each layout give the same records. No audio is opened, so the recordings are empty files."""

import csv
import unicodedata
from pathlib import Path
from unittest import mock

import pytest
from praatio import textgrid

from kaldi_dt import InputError
from kaldi_dt.io.corpora import file_names
from kaldi_dt.io.corpora.records import SourceOptions
from kaldi_dt.io.dirs.source import read_source
from kaldi_dt.language.non_speech import turns_of
from tests.tiny import ELAN_FILE


@pytest.fixture(autouse=True)
def inside_tmp(tmp_path, monkeypatch, inside_tiny):
    monkeypatch.chdir(tmp_path)


def write(files, audio=""):
    for name, text in (dict.fromkeys(filter(None, audio.split(",")), "") | files).items():
        Path("c", name).parent.mkdir(parents=True, exist_ok=True)
        Path("c", name).write_bytes(text if isinstance(text, bytes) else text.encode())


def read(source="c", **options):
    corpus = read_source(source, SourceOptions(**options))
    rows = [(str(u.name), u.speaker, u.text, *([] if u.start is None else [u.start, u.end])) for u in corpus.utterances]
    return rows, {each.file: each.reason for each in corpus.left_out}


def test_files_beside_their_recordings():
    decomposed = unicodedata.normalize("NFD", "é")
    texts = {"Ann Lee/take 1.TXT": "one\r\n", "bo/É.lab": "two", "bo/x.wav.txt": "three", "bo/lost.txt": "four"}
    write(
        texts | {"bo/e.txt": "\n", "out/log/.lock": "", "out/wav.scp": ""},
        f"Ann Lee/Take 1.WAV,bo/{decomposed}.flac,bo/x.wav,bo/x.mp3",
    )
    write({}, "bo/e.wav,bo/take 1.m4a,out/copy.wav")
    assert read() == (
        [("Ann Lee/Take 1", "Ann Lee", "one"), (f"bo/{decomposed}", "bo", "two"), ("bo/x", "bo", "three")],
        {
            "c/bo/lost.txt": "it has no recording",
            "c/bo/take 1.m4a": "it has no transcript",
            "c/bo/x.mp3": "the .wav file of that name is used",
            "c/bo/e.wav": "its transcript is empty",
        },
    )
    assert read("c/bo/x.wav") == ([("x", None, "three")], {})


def test_parallel_folders_never_mix_speakers():
    write({"txt/a/1.txt": "a1", "txt/b/1.txt": "b1", "txt/b/2.txt": "b2"}, "wav/a/1.wav,wav/b/1.wav,wav/a/2.wav")
    rows, left_out = read()
    assert rows == [("wav/a/1", "a", "a1"), ("wav/b/1", "b", "b1")]
    assert left_out.keys() == {"c/txt/b/2.txt", "c/wav/a/2.wav"}
    assert read("c/wav", text_dir="c/txt")[0] == [("a/1", "a", "a1"), ("b/1", "b", "b1")]


def test_speakers():
    write({"a/s1/x_1.txt": "0 16000 One.", "b/s1/y_1.txt": "0 8000 Two."}, "a/s1/x_1.wav,b/s1/y_1.wav")
    assert read()[0] == [("a/s1/x_1", "a/s1", "One."), ("b/s1/y_1", "b/s1", "Two.")]
    assert [row[1] for row in read(speaker_pattern="([^/]+)_")[0]] == ["x", "y"]


@pytest.mark.parametrize(
    ("name", "text", "speakers"),
    [
        ("validated.tsv", 'client_id\tpath\tsentence_id\tsentence\ns\ta.mp3\tf0\t"Yes, sir\nt\tb.mp3\t0e\tNo"\n', "st"),
        ("metadata.csv", 'a|"Yes, Sr.|"Yes, sir\nb|No"|No"\n', None),
        ("x.csv", 'sep=;\nMy list;;\n\nSpeaker;File name;Text\ns;clips\\A.wav;"""Yes, sir"\n;;\nt;b;"No"""', "st"),
        ("x.csv", 'file,text\nD:/old/a.wav,"Yes, sir\nD:/old/b.wav,No"\n', None),
        ("x.csv", 'Datei,Satz\na,"""Yes, sir"\nb,"No"""\n', None),
        (
            "x.jsonl",
            '{"audio_filepath": "clips/a.wav", "text": "\\"Yes, sir"}\n{"audio_filepath": "b", "text": "No\\""}',
            None,
        ),
        ("text", 'a "Yes, sir\nb No"\n', None),
        ("etc/x.transcription", '"Yes, sir (a)\nNo" (b)\n', None),
        ("etc/txt.done.data", '( a ""Yes, sir" )\n( b "No"" )\n', None),
    ],
)
def test_tables(name, text, speakers):
    write({name: text}, "clips/a.wav,clips/b.wav")
    first, second = speakers if speakers == "st" else (None, None)
    assert read() == ([("clips/a", first, '"Yes, sir'), ("clips/b", second, 'No"')], {})


def test_rows_that_cannot_be_used_are_named():
    rows = "file;from;start_ms;end_ms;text\nx/a.wav;k;1500;2000,5;one\ny/a.wav;k;0;1;two\nx/a.wav;k;soon;1;three\n"
    write({"t.csv": rows}, "x/a.wav,x/unlisted.wav")
    assert read("c/t.csv", speaker_column="2") == (
        [("x/a", "k", "one", 1.5, pytest.approx(2.0005))],
        {
            "c/t.csv:3 (y/a.wav)": "there is no such recording",
            "c/t.csv:4 (x/a.wav)": "`start_ms` is not a time such as 61.5 or 1:01.5",
        },
    )


def test_unclear_columns_are_asked_for():
    write({"t.csv": "Datei,Satz,Englisch\na,guten Tag,good day\n"}, "a.wav")
    with pytest.raises(InputError, match="`Satz` or `Englisch`.*--text-column"):
        read("c/t.csv")
    with pytest.raises(InputError, match="no column 'Sats'.*Datei, Satz"):
        read(text_column="Sats")
    assert read(text_column="satz")[0] == [("a", None, "guten Tag")]


def test_common_voice_gives_its_validated_clips():
    head = "client_id\tpath\tsentence\n"
    tables = {"validated.tsv": f"{head}s\ta.mp3\tOne", "train.tsv": f"{head}s\ta.mp3\tOne"}
    tables |= {"invalidated.tsv": f"{head}s\tb.mp3\tTwo", "clip_durations.tsv": "clip\tduration[ms]\nb.mp3\t900"}
    write(tables, "clips/a.mp3,clips/b.mp3")
    rows, left_out = read()
    assert rows == [("clips/a", "s", "One")]
    assert left_out.keys() == {"c/invalidated.tsv", "c/clip_durations.tsv", "c/clips/b.mp3"}


@pytest.mark.parametrize(
    ("encoding", "text"),
    [("cp1252", "Grüße, don’t"), ("cp1251", "да"), ("cp932", "ポストに手紙"), ("utf-16-le", "řeka")],
)
def test_an_encoding_is_never_guessed(encoding, text):
    write({"a.txt": f"1\n{text}".encode(encoding), "b.txt": "né".encode("utf-16"), "c.txt": "né"}, "a.wav,b.wav,c.wav")
    assert read(encoding=encoding) == ([("a", None, f"1\n{text}"), ("b", None, "né"), ("c", None, "né")], {})
    if encoding == "utf-16-le":
        assert "UTF-16 without a byte order mark" in read()[1][str(Path("c/a.txt"))]
    else:
        with pytest.raises(InputError, match="a.txt: line 2 is not utf-8.*--encoding"):
            read()


@pytest.mark.parametrize("separator", "\t|;,")
def test_a_quoted_cell_may_have_separators_and_lines(separator):
    rows = [["Speaker", "File", "Text"], ["k", "a.wav", f'one{separator} "two"\nthree'], ["k", "b.wav", "four"]]
    write({}, "a.wav,b.wav")
    with open("c/t.csv", "w", newline="") as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    assert read() == ([("a", "k", rows[1][2]), ("b", "k", "four")], {})


@pytest.mark.parametrize("start", ["5E-02", "+.05", "0:00:00.05", '"0,05"'])
def test_times_in_any_spelling(start):
    write({"t.csv": f"file,from,to,text\na,{start},1:01.,one\n"}, "a.wav")
    assert read()[0] == [("a", None, "one", 0.05, 61)]


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        ("file,text,notes\nb,two,\nx/a,one, and more,\n", "more than 3 cells"),
        ("file,start,end,text\nb,0,1,two\nx/a,1,,one\n", "only one of its two times"),
        ("file,text\nb,two\na.wav,one\n", "several folders"),
    ],
)
def test_a_row_that_is_ambiguous_is_not_used(table, reason):
    write({"t.csv": table}, "x/a.wav,y/a.wav,b.wav")
    rows, left_out = read("c/t.csv")
    assert [row[2] for row in rows] == ["two"]
    assert [reason in each for each in left_out.values()] == [True]


def test_prompts_are_read_by_every_speaker():
    write({"prompts.txt": "a one"}, "x/a.wav,y/a.wav")
    assert read() == ([("x/a", "x", "one"), ("y/a", "y", "one")], {})


def test_broken_json_is_named_with_its_line():
    write({"t.jsonl": '{"audio": "a.wav", "text": "one"}\n{"audio": "b.wav", "text": "two"},\n'}, "a.wav,b.wav")
    with pytest.raises(InputError, match="t.jsonl: line 2 is not one JSON object"):
        read("c/t.jsonl")


def write_grid(tiers, form="long_textgrid"):
    write({}, "a.wav")
    grid = textgrid.Textgrid()
    for name, intervals in tiers.items():
        grid.addTier(textgrid.IntervalTier(name, intervals, 0, 9))
    grid.addTier(textgrid.PointTier("bell", [(1, "ding")], 0, 9))
    grid.save("c/a.TextGrid", form, includeBlankSpaces=True)
    return Path("c/a.TextGrid")


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_textgrids(form, encoding):
    said = 'item [2] says "né"!\n3'
    path = write_grid({"Ann": [(2e-05, 2, said), (5, 6, "c")], "Bo": [(1.5, 3, "b")], "notes": [(0, 9, "x")]}, form)
    text = path.read_text().rstrip()
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read(encoding="cp1252")[0] == [
        ("a", "Ann", said, 2e-05, 2),
        ("a", "Bo", "b", 1.5, 3),
        ("a", "Ann", "c", 5, 6),
    ]
    assert read(path, tiers="bo", encoding="cp1252")[0] == [("a", "Bo", "b", 1.5, 3)]
    for length in range(len(text) // 4, len(text) - 1, len(text) // 8):
        path.write_text(text[:length])
        with pytest.raises(InputError, match="damaged or cut short"):
            read()


def test_an_aligners_textgrid_gives_way_to_the_transcript():
    write_grid({"words": [(1, 2, "a"), (2.2, 3, "b"), (8, 9, "c")], "phones": [(1, 2, "AH")]})
    assert read()[0] == [("a", None, "a b", 0.5, 3.5), ("a", None, "c", 7.5, 9)]
    write({"a.txt": "A b, c."})
    assert read()[0] == [("a", None, "A b, c.")]


def test_audacity_labels():
    write({"a.txt": "0.500000\t1.250000\tone\n2.000000\t3.000000\ttwo\n"}, "a.wav")
    assert read()[0] == [("a", None, "one", 0.5, 1.25), ("a", None, "two", 2, 3)]


SUBRIP = "1\n00:00:01,000 --> 00:00:02,500\n<i>One</i>\ntwo\n\n2\n00:01:03,250 --> 00:01:04,000\n{\\an8}3 & 4\n"
WEBVTT = """WEBVTT - made by hand

NOTE not spoken

first
00:01.000 --> 00:02.500 align:start
<c.yellow>One</c>
two

00:01:03.250 --> 00:01:04.000
3 &amp; 4
"""
BOTH_TIMES = "[00:01.000 --> 00:02.500] One\ntwo\n[01:03.250 --> 01:04.000] 3 & 4\n"


@pytest.mark.parametrize("suffix", ["srt", "vtt", "txt", "other"])
@pytest.mark.parametrize("text", [SUBRIP, WEBVTT, f"\ufeff\n{SUBRIP}".replace("\n", " \r\n")])
def test_subtitles_are_told_by_their_content(suffix, text):
    write({f"a.{suffix}": text}, "a.wav")
    assert read() == ([("a", None, "One\ntwo", 1, 2.5), ("a", None, "3 & 4", 63.25, 64)], {})


@pytest.mark.parametrize(
    ("text", "speakers"),
    [
        ("Ann: one\nBo Li: two", ["Ann", "Bo Li"]),
        ("A title\nAnn: one\ntwo\nBo: three\nAnn: four", [None, "Ann", "Bo", "Ann"]),
        ("ANN: one\ntwo\nBO: three", ["ANN", "BO"]),
        ("CHAPTER 1: One\nIt was.\nChapter Two: Three\nIt is.\nNote: four", [None]),
    ],
)
def test_headings_name_no_speakers(text, speakers):
    assert [name for name, _ in turns_of([text])[0]] == speakers


def test_a_subtitle_that_cannot_be_read_is_not_dropped():
    write({"a.srt": SUBRIP.replace("00:01:03,250", "1.03")}, "a.wav")
    with pytest.raises(InputError, match="1 of its 2 subtitles"):
        read()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (BOTH_TIMES, [(None, "One\ntwo", 1, 2.5), (None, "3 & 4", 63.25, 64)]),
        ("[00:00:05] one\n[00:01:00] two", [(None, "one", 5, 60), (None, "two", 60, None)]),
        ("0:05\none\n1:00\ntwo", [(None, "one", 5, 60), (None, "two", 60, None)]),
        ("one #00:00:05-5#\ntwo #00:01:00-0#", [(None, "one", 0, 5.5), (None, "two", 5.5, 60)]),
        ("00:00:05 ANN: one\n00:00:09 two\n00:01:00 BO: three", None),
        ("[14:30:05] one\n[14:30:09] two", [(None, "[14:30:05] one\n[14:30:09] two")]),
        ("WEBVTT\n\n00:01.000 --> 00:02.000\n<v Ann Lee>one</v>", [("Ann Lee", "one", 1, 2)]),
        ("ANN: one", [("ANN", "ANN: one")]),
        ("ZOE\u0308: one", [("ZOË", "ZOE\u0308: one")]),
        ("It cost 1.50, 2.50, or more", [(None, "It cost 1.50, 2.50, or more")]),
        ("Readings, 1.5, 2.5, and more", [(None, "Readings, 1.5, 2.5, and more")]),
        ("Warning: one", [(None, "Warning: one")]),
    ],
)
def test_time_stamps_and_labels(text, expected):
    write({"a.txt": text}, "a.wav")
    rows = [row[1:] for row in read()[0]]
    assert rows == expected if expected else [(row[0], row[2]) for row in rows] == [("ANN", 5), ("ANN", 9), ("BO", 60)]


@pytest.mark.parametrize(
    "row",
    [
        "{tier}\t{who}\t00:00:0{0:.3f}\t{0}\t00:00:0{1:.3f}\t{1}\t00:00:01.000\t1.0\t{text}",
        "{tier}\t{who}\t{2}\t{3}\t{text}\t",
        '"{tier}","{who}",{0},{1},"{text}"',
        "{tier};{who};00:00:0{0:.3f};00:00:0{1:.3f};{text}",
    ],
)
@pytest.mark.parametrize("name", ["a.txt", "a.csv"])
def test_elans_export(row, name):
    rows = [("tx@A", "Ann", 0.5, "one"), ("ft@A", "Ann", 0.5, "eins"), ("Bo", "", 2.0, "2")]
    lines = [row.format(t, t + 1, int(1000 * t), int(1000 * t + 1000), tier=a, who=b, text=c) for a, b, t, c in rows]
    write({name: "\n".join(['"#file:///a.eaf"', *lines])}, "a.wav")
    assert read() == ([("a", "Ann", "one", 0.5, 1.5), ("a", "Bo", "2", 2, 3)], {})


def test_an_elan_file_gives_the_speech_in_the_recordings_time():
    write({"a.eaf": ELAN_FILE.read_bytes()}, "a.wav")
    assert read()[0] == [("a", "Zoë", "Nine, sun, fine.", 0.5, 1.95)]
    assert read(tiers="ft@Z")[0] == [("a", "Zoë", "Neun & <Sonne>", 0.5, 1.95)]
    write({"a.eaf": ELAN_FILE.read_bytes()[:-200]})
    with pytest.raises(InputError, match="damaged or cut short"):
        read()


SAID = [(1, 3, "one two"), (5, 7, "three")]


@pytest.mark.parametrize(
    ("tiers", "speakers"),
    [
        ({"Ann": SAID, "Ann_translation": SAID, "score": [(8, 9, "0.93")]}, {"Ann"}),
        ({"German": SAID, "text": SAID, "target": [(2, 2.5, "x")]}, {None}),
        ({"Ann": SAID, "words": [(1, 2, "ONE"), (2, 3, "TWO"), (5, 7, "THREE")]}, {"Ann"}),
        ({"words": SAID, "accent": [(1, 3, "H"), (5, 7, "L")]}, {None}),
        ({"Ann": SAID, "Bo": [(2.5, 5.5, "four")]}, {"Ann", "Bo"}),
        ({"Mboshi": SAID, "French": SAID}, None),
    ],
)
def test_annotations_are_never_speakers(tiers, speakers):
    write_grid(tiers)
    if speakers:
        assert {row[1] for row in read()[0]} == speakers and read()[0][0][2] == "one two"
    else:
        with pytest.raises(InputError, match="Mboshi and French cover the same times.*--tiers"):
            read()
        assert {row[1] for row in read(tiers="mboshi")[0]} == {"Mboshi"}


def test_a_transcript_is_chosen_by_its_content():
    others = {"a.pfsx": "<?xml version='1.0'?><preferences/>", "a.f0": "0.01 120\n0.02 121", "a.png": b"\x89PNG\0"}
    write(others | {"a.mb": "one", "b.txt": "two", "b.lab": "0.1\t0.1\tbegin", "b.fr": "deux"}, "a.wav,b.wav")
    assert read()[0] == read("c/a.mb")[0] + read("c/b.wav")[0] == [("a", None, "one"), ("b", None, "two")]
    write({"a.fr": "un"})
    assert read()[0][0] == ("a", None, "one")
    write({"a.de": "eins", "a.mb.cleaned": "One"})
    assert ".de and .mb files" in read()[1]["c/a.wav"] and "--text-suffix" in read()[1]["c/a.wav"]
    assert read(text_suffix="mb.cleaned")[0] == [("a", None, "One")]


def test_a_data_dir():
    tables = {"wav.scp": "x/r wav/r.wav", "segments": "u x/r 1 2\nv x/r 0 1\nw gone 0 1", "text": "u One\nw Two"}
    write({f"data/{name}": text for name, text in tables.items()} | {"data/utt2spk": "u s"}, "wav/r.wav")
    rows, left_out = read("c/data")
    assert rows == [("x_r", "s", "One", 1, 2)] and left_out.keys() == {"c/data (v)", "c/data/segments (w)"}
    assert Path(read_source("c/data").utterances[0].audio).samefile("c/wav/r.wav")


@pytest.mark.parametrize(
    "table", ["file,von,bis,text\na,0.5,1:02,one\nb,0,1.2,two\n", "file,end,text\na,3,one\nb,4,two\n"]
)
def test_times_that_would_not_be_used_are_refused(table):
    write({"t.csv": table}, "a.wav,b.wav")
    with pytest.raises(InputError, match="the times in `(von` and `bis|end)` would not be used"):
        read("c/t.csv")


def test_a_textgrid_may_have_exponents_and_tiers_of_one_name():
    tier = '"IntervalTier"\n"Ann"\n1e-05\n2\n1\n{}\n{}\n"{}"\n'
    head = 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n1e-05\n2\n<exists>\n2\n'
    write({"a.TextGrid": head + tier.format("1e-05", 1, 'say ""one""') + tier.format(1, "2E0", "two")}, "a.wav")
    assert read()[0] == [("a", "Ann", 'say "one"', 1e-05, 1), ("a", "Ann", "two", 1, 2)]


@pytest.mark.parametrize("row", ["{0}/u,,one", "u,{0},one"])
def test_a_row_is_not_compared_with_every_namesake(row, monkeypatch):
    speakers = [f"s{number}" for number in range(50)]
    write(
        {"t.csv": "\n".join(["file,speaker,text", *map(row.format, speakers)])},
        ",".join(f"{s}/u.wav" for s in speakers),
    )
    folders = mock.Mock(wraps=file_names._folders)
    monkeypatch.setattr(file_names, "_folders", folders)
    assert sorted(row[:2] for row in read("c/t.csv")[0]) == sorted((f"{s}/u", s) for s in speakers)
    assert folders.call_count < 15 * len(speakers)


@pytest.mark.parametrize(
    "end", ["1,002.5", "1.002,5", "1 002,5", "1\u202f002.500", "1'002.5", "１００２．５", "1.0025E+03", "16:42,5"]
)
def test_any_spelling_of_a_time(end):
    write({"t.csv": f"file;start;end;text\na;1,250;{end};one\n"}, "a.wav")
    assert read()[0] == [("a", None, "one", 1.25, 1002.5)]


def test_milliseconds_with_one_mark_are_ambiguous():
    write({"t.csv": "file;start_ms;end_ms;text\na;0;1,250;one\nb;0;1,250,000;two\n"}, "a.wav,b.wav")
    rows, left_out = read("c/t.csv")
    assert rows == [("b", None, "two", 0, 1250)]
    assert ["thousands or of decimals" in reason for reason in left_out.values()] == [True]
