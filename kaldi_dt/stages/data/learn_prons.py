"""learn-prons: Kaldi's steps/get_prons.sh and utils/dict_dir_add_pronprobs.sh."""

from pathlib import Path
from typing import Any

from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dict_dir import DICT_FILES, dictionary_files, read_dictionary
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.files.own_files import own_files
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.language.pronunciation_probabilities import PronunciationCounts, with_probabilities
from kaldi_dt.recognizer.word_times import words_in_alignments
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, DICT
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions
from kaldi_dt.stages.framework.run import stage_run


@stage(StageOptions, reads=ALIGNED_DATA | {"dict_dir": DICT}, makes=DirType.DICT)
def learn_prons(
    data: PathLike, lang: PathLike, ali: PathLike, dict_dir: PathLike, out: PathLike, **options: Any
) -> Results:
    """Learn from alignments how likely each pronunciation is, and silence before and after it.

    prepare-lang makes of the result a lang dir with the same words and phones, so models and grammars still fit.

    Parameters
    ----------
    data : path
        The data dir that was aligned.
    lang : path
        The lang dir that it was aligned with.
    ali : path
        Alignment dir.
    dict_dir : path
        Dict dir with every pronunciation that was aligned. Its own probabilities are not used.
    out : path
        Dict dir to write, with `lexiconp.txt`, `lexiconp_silprob.txt` and `silprob.txt`.

    Returns
    -------
    dict
        `pronunciations` is their number, `heard` that of those in the alignments, and `silence_probability` the share
        of word boundaries with silence.

    Differences from Kaldi
    ----------------------
    - It joins `steps/get_prons.sh` and `utils/dict_dir_add_pronprobs.sh --max-normalize true`. Only alignments are
      read, no counts are written, and the lexicon keeps its order.
    - The `overall` line of `silprob.txt`, which nothing reads, repeats that of `<s>`.
    """
    settings = StageOptions.build(options)
    with stage_run(settings, out) as run:
        dictionary, lang_dir = read_dictionary(Path(dict_dir)), LangDir(lang)
        known = {(entry.word, *entry.phones) for entry in dictionary.pronunciations}
        counts = PronunciationCounts()
        heard = set()
        for key, found in words_in_alignments(AliDir(ali, lang_dir), DataDir(data), lang_dir, run.counts):
            (transcript,) = found.values()
            words = transcript.words
            spoken = [(word.word, *(phone.phone for phone in word.phones)) for word in words]
            if not known.issuperset(spoken):
                run.counts.skipped[key] = f"a pronunciation that {dict_dir} lacks"
                continue
            ends, starts = [0, *(word.end for word in words)], [*(word.start for word in words), transcript.duration]
            counts.add(spoken, [start > end for end, start in zip(ends, starts, strict=True)])
            heard.update(spoken)
            run.counts.used += 1
        run.counts.check(ali, "Give the data dir, the lang dir and the dict dir that it was made from")

        files = dictionary_files(with_probabilities(dictionary, counts))
        with own_files(run.dir) as own:
            own.clear(name for name in DICT_FILES if name not in files)
            for name, lines in files.items():
                own.write(name, to_bytes("".join(f"{line}\n" for line in lines)))
        silence = counts.silence_probability
        run.results |= {"pronunciations": len(known), "heard": len(heard), "silence_probability": silence}
        return run.finish(
            f"Heard {len(heard)} of {len(known)} pronunciations, and silence between {silence:.0%} of words."
        )
