import numpy as np
import pytest

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi import arpa_reader
from kaldi_dt.io.kaldi.arpa_reader import blocks_of, read_sections

NUMBERS = ["-1.25", "-.5", "-3.", "0", "+0.5", "-1e-3", "-0.1234567890123456789012", "-007", "2.5E+0"]


@pytest.mark.parametrize("block_bytes", [500, 1 << 20])
def test_every_spelling_of_a_line_is_read_as_python_reads_it(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(arpa_reader, "_BLOCK_BYTES", block_bytes)
    random = np.random.default_rng(0)
    words = ["<s>", "</s>", "a\\b", "né\xa0e", "\x01", "-1.5", *(f"w{number}" for number in range(2000))]
    grams = [[[word] for word in words], random.choice(words, (500, 2)).tolist()]
    rows = [
        [[random.choice(NUMBERS), *gram, *random.choice(NUMBERS, random.integers(2))] for gram in each]
        for each in grams
    ]
    text = "\\data\\\n" + "".join(f"ngram {n}={len(each)}\n" for n, each in enumerate(rows, 1))
    for n, each in enumerate(rows, 1):
        ends = random.choice(["\n", " \r\n", "\n\n\t"], len(each))
        text += f"\\{n}-grams:\n" + "".join(" \t".join(row) + end for row, end in zip(each, ends, strict=True))
    (tmp_path / "lm").write_bytes(f"{text}\\end\\".encode())
    arpa, lines = read_sections(blocks_of(tmp_path / "lm"), "lm"), text.split("\n")
    assert arpa.words == words and not arpa.warnings
    for n, (found, numbers, each) in enumerate(zip(arpa.sections, arpa.lines, rows, strict=True), 1):
        assert np.array(words)[found.words].tolist() == grams[n - 1]
        assert found.log_probs == pytest.approx([float(row[0]) for row in each])
        assert found.backoffs == pytest.approx([float([*row, 0][n + 1]) for row in each])
        assert [lines[number - 1].strip(" \t\r").split(" \t") for number in numbers] == each


@pytest.mark.parametrize("line", ["- a", ". a", "-1.2.3 a", "-1- a", "-1 a 0 0", "-1 a x", "1e9 a", "5000 a"])
def test_a_bad_line_is_named(line):
    with pytest.raises(InputError, match="lm:6: "):
        read_sections([f"\\data\\\nngram 1=3\n\\1-grams:\n-99 <s>\n-1 </s>\n{line}\n\\end\\\n".encode()], "lm")
