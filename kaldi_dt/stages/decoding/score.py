"""score: error rates of a decode dir."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kaldi_dt.io.dirs.kinds import has_any
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.decoding.scoring import ScoreOptions, score_decode_dir
from kaldi_dt.stages.framework.declarations import DATA, DECODE, GRAPH_OR_LANG, LATTICES
from kaldi_dt.stages.framework.definition import stage


def _has_lattices(inputs: Mapping[str, Path]) -> bool:
    """Only they need a vocabulary: a `hyp.txt` is scored whatever is given as the graph."""
    return has_any(inputs["decode_dir"], LATTICES.signs)


@stage(
    ScoreOptions, reads={"data": DATA, "graph": GRAPH_OR_LANG._replace(is_needed=_has_lattices), "decode_dir": DECODE}
)
def score(data: PathLike, graph_or_lang: PathLike, decode_dir: PathLike, **options: Any) -> Results:
    """Count the errors of a decode dir at each LM weight and insertion penalty, as Kaldi's local/score.sh does.

    It writes Kaldi's `wer_*` files and `scoring_kaldi/`. An utterance without a hypothesis counts as deleted.
    As in Kaldi, transcripts first pass through `local/wer_output_filter`, `wer_ref_filter` or `wer_hyp_filter`.
    `scoring_kaldi/rejection.tsv` has the shares of utterances rejected, wrong and right at several thresholds of
    confidence. The metrics go under `score` in `results.json`.

    Parameters
    ----------
    data : path
        Data dir whose `text` has the references.
    graph_or_lang : path
        Graph or lang dir with the `words.txt` of the lattices.
    decode_dir : path
        Directory with lattices, or else with a `hyp.txt`.

    Returns
    -------
    dict
        At the best `lmwt` and `word_ins_penalty`: `wer`, `accuracy` and `correct` in %, and the counts `errors`,
        `words`, `insertions`, `deletions` and `substitutions`. `baseline` has the comparison, if one was asked for.

    Notes
    -----
    - `scoring_kaldi/best.txt` has the hypotheses that were scored best, and `confusions.tsv` has a row for what was
      said and a column for what was heard. `wer_details` is in Kaldi's layout.
    - A `--phone-map` has lines of `phone scored-as`, and a phone alone on its line is dropped. TIMIT's three-column map
      works too.
    - Confidences are the posteriors of the best paths. A lattice with one path has 1, so widen `--lattice-beam` to rank
      the surest utterances. With `--tune-on`, the thresholds of rejection are dev's.

    Differences from Kaldi
    ----------------------
    - Kaldi leaves out an utterance without a hypothesis. Its LM weights are `--min-lmwt 7 --max-lmwt 17`.
    - Of two word alignments with equally many errors, `per_utt` and `ops` may show the other. `wer_bootci` comes from a
      closed form, not from resampling. `--decode-mbr true` is refused.
    """
    return score_decode_dir(data, graph_or_lang, Path(decode_dir), ScoreOptions.build(options))
