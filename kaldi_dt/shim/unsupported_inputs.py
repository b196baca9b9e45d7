"""Finding, before anything is written, the inputs that Kaldi's scripts can use and our stages cannot."""

import filecmp
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldi_dt.errors import InputError, UnsupportedError, UsageError
from kaldi_dt.io.dirs.exp_dir import FINAL_MODEL, read_pipeline
from kaldi_dt.io.kaldi.numbers import real_or_nan
from kaldi_dt.io.kaldi.reader import Reader, read_object
from kaldi_dt.stages.framework.options import StageOptions

# For each argument of a stage, by its name: the files in that directory that ask for something that we lack.
_GRAMMAR = "grammar decoding is not supported"
_MARKS = {
    "dict_dir": {"nonterminals.txt": _GRAMMAR},
    "lang": {"phones/nonterm_phones_offset.int": _GRAMMAR},
}
_MODEL_ARGUMENTS = ("ali", "src", "model_dir")
_FEATURE_KINDS = {"make-mfcc": "mfcc", "make-mfcc-pitch": "mfcc", "make-fbank": "fbank"}
_ML_TRAINING = ("train-mono", "train-deltas", "train-lda-mllt", "train-sat")
_INTERMEDIATE_GRAPH = re.compile(rb"(?m)^[^#\n]*/tmp/(CLG_|LG\.fst|ilabels_)")
_OTHER_MODELS = (b"<Nnet", b"<SGMM")


def check_supported(stage: str, arguments: dict[str, str], settings: StageOptions, given: dict[str, str]) -> None:
    """Raise UnsupportedError for an input that only Kaldi can use. One that is missing or damaged passes."""
    for name, marks in _MARKS.items():
        for file, cause in marks.items():
            if name in arguments:
                _refuse_if_exists(Path(arguments[name], file), cause)
    if stage == "mkgraph":
        _check_no_wait_for_intermediates()
    first_iteration = getattr(settings, "stage", 0)
    if stage in _ML_TRAINING and first_iteration > 0:  # Our own runs keep no numbered models.
        _refuse_if_exists(Path(arguments["exp"], f"{first_iteration}.mdl"), "--stage goes on with a run of Kaldi's")
    if stage in _FEATURE_KINDS:
        _check_extraction(_FEATURE_KINDS[stage], settings)
    elif stage == "lm-rescore":
        _check_rescoring({name: Path(path) for name, path in arguments.items()}, given)
    elif "decode_dir" in arguments:
        folder = Path(arguments["decode_dir"]).parent
        own = vars(settings)
        model = own.get("model") or own.get("final_model") or folder / f"{own.get('iter') or 'final'}.mdl"
        _check_system(folder, Path(model))
    else:
        # The first is the input: to align, `ali` is the output.
        folders = [Path(path) for name, path in arguments.items() if name in _MODEL_ARGUMENTS]
        if folders:
            _check_system(folders[0], folders[0] / FINAL_MODEL)


def _check_no_wait_for_intermediates() -> None:
    """Some recipes wait for the LG and CLG that utils/mkgraph.sh leaves in the lang dir, and we leave none."""
    for script in (*Path().glob("*.sh"), *Path().glob("local/**/*.sh")):
        if script.is_file() and _INTERMEDIATE_GRAPH.search(script.read_bytes()):
            raise UnsupportedError("it uses the graphs in the lang dir's tmp/", "Use Kaldi's script", script)


def _check_extraction(kind: str, settings: StageOptions) -> None:
    # Only these stages need the audio libraries.
    from kaldi_dt.io.dirs.feature_config import PitchConfigs, read_extractor

    given = vars(settings)
    pitch = PitchConfigs(given["pitch_config"], given["pitch_postprocess_config"]) if "pitch_config" in given else None
    with _only_unsupported():
        read_extractor(kind, Path(given[f"{kind}_config"]), pitch)


def _check_rescoring(paths: dict[str, Path], given: dict[str, str]) -> None:
    """lmrescore.sh's --mode 4 makes all graph costs anew. Ours are the same if only the grammar has changed."""
    mode = given.get("mode", "4")
    if mode not in ("3", "4"):
        raise UsageError(f"--mode {mode} has other costs than the language model's own.")
    if real_or_nan(given.get("stage", "1")) > 1:
        raise UsageError("--stage goes on with a run of Kaldi's.")
    if paths["data"].is_dir() and not (paths["data"] / "feats.scp").exists():
        raise UnsupportedError("it has no feats.scp", "Use Kaldi's script", paths["data"])
    if paths["lm"].name == "G.fst" and mode == "4":
        if real_or_nan(given.get("self_loop_scale", "0.1")) != 0.1:
            raise UsageError("--self-loop-scale may change the costs of the transitions.")
        _refuse_if_exists(paths["decode_dir"].parent / "frame_subsampling_factor", "its transitions have another scale")
        old, new = (lang / "L_disambig.fst" for lang in (paths["old_lang"], paths["lm"].parent))
        if new.exists() and not (old.exists() and filecmp.cmp(old, new, shallow=False)):
            raise UnsupportedError(f"it is not the lexicon of {old.parent}", "Use Kaldi's script", new)


def _check_system(folder: Path, model: Path) -> None:
    _refuse_if_exists(folder / "online_cmvn", "online CMVN is not supported")
    with _only_unsupported():
        if read_object(model, _is_other_model, "a Kaldi model"):
            raise UnsupportedError("it is a neural or subspace model, not a GMM", "Use Kaldi's script", model)
    with _only_unsupported():
        read_pipeline(folder)


def _is_other_model(reader: Reader) -> bool:
    reader.until(b"</TransitionModel>")
    return not reader.at_end() and reader.peek(len(_OTHER_MODELS[0])) in _OTHER_MODELS


def _refuse_if_exists(path: Path, cause: str) -> None:
    if path.exists():
        raise UnsupportedError(cause, "Use Kaldi's script", path)


@contextmanager
def _only_unsupported() -> Iterator[None]:
    """Pass over any other fault of the input. The stage will meet it too, and report it as it always does."""
    try:
        yield
    except UnsupportedError:
        raise
    except InputError:
        pass
