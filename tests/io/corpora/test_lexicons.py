import pytest

from kaldi_dt import InputError
from kaldi_dt.io.corpora.lexicons import read_lexicon


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "lexicon").write_text(text)
        entries, notes = read_lexicon(tmp_path / "lexicon")
        return [(entry.word, entry.probability, " ".join(entry.phones)) for entry in entries], "\n".join(notes)

    return read_text


def test_kaldis_lexicon_needs_no_note(read):
    assert read("A AH\nA EY\n(PAREN P ER\n") == ([("A", 1, "AH"), ("A", 1, "EY"), ("(PAREN", 1, "P ER")], "")


def test_cmudict(read):
    header = ";;; # CMUdict 0.07\n;;;\n# my additions\n"
    entries, notes = read(header + "#HASH  HH AE SH\nASH  AE SH\nASH(2)  HH AE # rare, old\nASH(3) AE SH\n")
    assert entries == [("#HASH", 1, "HH AE SH"), ("ASH", 1, "AE SH"), ("ASH", 1, "HH AE")]
    for mention in ("comments 3 lines", "end of line 6", "WORD in 2 lines", "repeats, line 7"):
        assert mention in notes


@pytest.mark.parametrize(
    ("text", "probabilities"),
    [
        ("a\t0.99\t0.14\t1.0\t1.0\tx\nan\t1\t0.0\t2\t1\tx n\n", [0.99, 1]),
        ("a\tx\nan\t.5\t0.2\t1.3\t1.0\tx n\n", [1, 0.5]),
        ("a 1\tx\nan 1 x n\n", [1, 1]),
        ("a 1 x\nan 5e-1 x n\n", [1, 0.5]),
    ],
)
def test_columns_of_probabilities(read, text, probabilities):
    entries, notes = read(text)
    assert entries == [("a", probabilities[0], "x"), ("an", probabilities[1], "x n")]
    assert "probability" in notes


def test_headings_are_no_entry(read):
    entries, notes = read("Word\tPronunciation\na\tx\n")
    assert entries == [("a", 1, "x")] and "headings" in notes


def test_digits_may_be_phones(read):
    assert read("oeuf 9 f\nneuf n 9 f\neux 2\n")[0] == [("oeuf", 1, "9 f"), ("neuf", 1, "n 9 f"), ("eux", 1, "2")]
    assert read("oeuf 0.5 9 f\nneuf 1 n 9 f\n")[0] == [("oeuf", 0.5, "9 f"), ("neuf", 1, "n 9 f")]
    assert read("oeuf 0.5 9 f\nfa 1 f a\n")[0] == [("oeuf", 0.5, "9 f"), ("fa", 1, "f a")]
    assert read("x 1 2\ny 2 1\nz 1\n")[0] == [("x", 1, "1 2"), ("y", 1, "2 1"), ("z", 1, "1")]


def test_the_second_word_of_a_phrase_is_no_phone(read):
    entries, notes = read("new\tn u\nyork\tj o k\nnew york\tn u j o k\n")
    assert len(entries) == 2 and "new york" in notes


@pytest.mark.parametrize(
    ("text", "mention"),
    [
        ("a 0.5 x\nb 0,5 y\n", "lexicon:2.*0,5"),
        ("a x 0.5\n", "0.5 stands where a phone"),
        ("a 1 x\na 2 y\n", "'2' is not a probability"),
        ("a x\nb\n", "lexicon:2.*no phones"),
        ("a x\nb y\nab x # y\n", "boundary"),
        ("a,x y\nb,y x\n", "commas"),
        (";;; nothing\n", "no pronunciations"),
    ],
)
def test_what_cannot_be_told_is_refused(read, text, mention):
    with pytest.raises(InputError, match=mention):
        read(text)


@pytest.mark.parametrize(
    "text", ["my /m ay/\nsun 0.5 / s ah n /\n", "my [m ay]\nsun [s ah n]\n", "my m ay\nsun /s ah n/\n"]
)
def test_slashes_and_brackets_are_no_parts_of_phones(tmp_path, text):
    (tmp_path / "lexicon").write_text(text)
    assert [entry.phones for entry in read_lexicon(tmp_path / "lexicon").pronunciations] == [
        ("m", "ay"),
        ("s", "ah", "n"),
    ]


@pytest.mark.parametrize(("text", "mention"), [("my /m ay/, /m ah/\n", "several"), ("sun /sʌn/\n", "nothing divides")])
def test_a_printed_dictionarys_other_habits_are_refused(tmp_path, text, mention):
    (tmp_path / "lexicon").write_text(text)
    with pytest.raises(InputError, match=mention):
        read_lexicon(tmp_path / "lexicon")
