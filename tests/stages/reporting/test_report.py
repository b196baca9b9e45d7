import json
import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest

import kaldi_dt

CHROMIUM = shutil.which("chromium")
NASTY = "<script>document.title='hit'</script>"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def scored(name, wrong, word="b", **options):
    """Twenty utterances of `a b`, of which the first `wrong` are recognised as `a x`."""
    for path, text in (
        (f"exp/{name}/decode_test/hyp.txt", lambda n: "x" if n < wrong else word),
        ("data/test/text", lambda _: word),
    ):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_bytes(os.fsencode("".join(f"{word}{n} a {text(n)}\n" for n in range(20))))
    kaldi_dt.score("data/test", "data/test", f"exp/{name}/decode_test", **options)


@pytest.fixture
def empty(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_verdicts_and_changed_pairs(empty):
    for name, wrong in (("ml", 10), ("good", 0), ("lucky", 9), ("bad", 20)):
        scored(name, wrong)
    systems = kaldi_dt.report("exp/ml", "exp/good/decode_test", "exp/lucky", "exp/bad", "out.html")["systems"]
    assert [(each["name"], each["wer"], each["verdict"]) for each in systems] == [
        ("ml", 25, "baseline"),
        ("good", 0, "better"),
        ("lucky", 22.5, "unclear"),
        ("bad", 50, "worse"),
    ]
    text = Page(Path("out.html").read_text()).text
    assert "good makes 10 fewer errors (100.0%) than ml: the gain is real." in text
    assert "lucky makes 1 fewer error (10.0%) than ml: the gain could be chance." in text
    assert "b → x1020" in text.partition("Most harmed")[2]


def test_the_baseline_of_scoring_is_kept_and_unscored_hypotheses_borrow_references(empty):
    scored("z_ml", 10)
    scored("new", 0, baseline="exp/z_ml/decode_test")
    Path("exp/kaldi/decode_test").mkdir(parents=True)
    shutil.copyfile("exp/z_ml/decode_test/hyp.txt", "exp/kaldi/decode_test/hyp.txt")
    systems = kaldi_dt.report("exp", "out.html")["systems"]
    assert [(each["name"], each["errors"]) for each in systems] == [("z_ml", 10), ("kaldi", 10), ("new", 0)]


def test_bad_arguments(empty, command):
    scored("ml", 1)
    assert command("report exp/ml exp/ml/decode_test").status == 2
    command("report nowhere out.html").refused("nowhere", "no such directory")
    command("report data out.html").refused("nothing to report")
    Path("exp/ml/results.json").write_text(json.dumps({"format_version": 1, "iterations": [{}], "gaussians": 1}))
    command("report exp/ml out.html").refused("results.json", "lacks")
    assert not Path("out.html").exists()


@pytest.fixture
def nasty_page(recipe):
    name = "<img src=x onerror=alert(1)>$_{"
    dev = {"dev_data": "data/test", "dev_graph": "exp/tri1/graph"}
    kaldi_dt.train_mmi("data/train", "data/lang", "exp/tri1_ali", "exp/tri1_denlats", f"exp/{name}", num_iters=1, **dev)
    for system, wrong in (("ml", 9), (name, 2)):
        scored(system, wrong, word=NASTY + "\udce9ж" + "long" * 20)
    kaldi_dt.report("exp/ml", f"exp/{name}", "out.html")
    return recipe / "out.html"


def test_text_is_escaped_and_nothing_is_fetched(nasty_page):
    page = Page(nasty_page.read_text())
    assert "script" not in page.tags and NASTY + "\\xe9ж" in page.text and "<img src=x" in page.text
    assert len(page.addresses) == 1 and page.addresses[0].startswith("data:image/png") and "error on dev" in page.text


PROBE = """<iframe src="out.html" width="360"></iframe><iframe src="out.html" width="1200"></iframe><script>
onload = () => document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
  const page = frame.contentDocument, root = page.documentElement;
  page.querySelectorAll("details").forEach(part => part.open = true);
  return [page.title, root.scrollWidth <= root.clientWidth, [...page.images].map(image => image.naturalWidth > 0)];
}))</script>"""


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_in_a_browser_narrow_and_wide(nasty_page, tmp_path):
    (probe := nasty_page.with_name("probe.html")).write_text(PROBE)
    options = "--headless --no-sandbox --disable-gpu --disable-background-networking --allow-file-access-from-files"
    line = [CHROMIUM, *options.split(), f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", probe.as_uri()]
    dom = subprocess.run(line, capture_output=True, text=True, timeout=120).stdout
    assert json.loads(Page(dom).text) == [["kaldi_dt report", True, [True]]] * 2
