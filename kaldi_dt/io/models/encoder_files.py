"""A pretrained encoder's files, from a hub or a folder; and `encoder.npz`, which names one and has its reduction.

That has the encoder's `name`, `revision`, SHA-256 `digest` and `layer`, and the affine `matrix` of the reduction.
"""

import hashlib
import importlib.util
import json
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.io.models.npz import bounded, reading_npz, require, write_npz
from kaldi_dt.limits import FEATURE_DIM
from kaldi_dt.nnet.encoder_features import EncoderId, EncoderTransform

TRANSFORM = "encoder.npz"
_KIND = "encoder transform"
_VERSION = 1
_SETTINGS = ("config.json", "preprocessor_config.json")
# In the order of preference. PyTorch reads the second kind as tensors alone, and refuses anything else in it.
_WEIGHTS = ("model*.safetensors*", "pytorch_model*.bin*")
_LARGEST_WEIGHT = 1e9
_BLOCK_BYTES = 1 << 22
_DEPTH = 2 / 3  # Of the usual layer. The last ones serve the encoder's own task more than the sounds.


def require_extra() -> None:
    """Raise an InputError that says what to install, if it is missing."""
    if not all(map(importlib.util.find_spec, ("torch", "transformers"))):
        remedy = "Install the extra in the kaldi_dt checkout: pip install '.[encoder]'"
        raise InputError("a pretrained encoder needs PyTorch and transformers, which are not installed", remedy)


def identify(name: str, layer: int | None) -> tuple[EncoderId, Path]:
    """The newest revision of a hub's model, or a folder's; and where its files are."""
    require_extra()
    is_local = os.path.isdir(name)
    folder = Path(name).resolve() if is_local else _downloaded(name, None)
    try:
        config = json.loads((folder / _SETTINGS[0]).read_bytes())
        layers = int(config.get("encoder_layers") or config["num_hidden_layers"])
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        remedy = "Give a model of the Whisper or wav2vec2 family, such as openai/whisper-base"
        raise InputError(f"it has no {_SETTINGS[0]} of an encoder", remedy, name) from error
    if (layer or 0) > layers:
        raise InputError(f"it has only {layers} layers", "Give a lower --layer", name)
    source = (str(folder), "") if is_local else (name, folder.name)
    return EncoderId(*source, _digest(folder), layer or max(round(_DEPTH * layers), 1)), folder


def locate(encoder: EncoderId, copy: str = "") -> Path:
    """The folder with just these weights. `copy` is where a user has them, in place of their first place."""
    require_extra()
    name = copy or encoder.name
    if os.path.isdir(name) and (copy or not encoder.revision):
        folder = Path(name)
    elif copy or encoder.revision:
        folder = _downloaded(name, encoder.revision if name == encoder.name else None)
    else:
        raise InputError("the folder of the model's encoder is not there", "Give a copy of it with --encoder", name)
    if _digest(folder) != encoder.digest:
        source = f"{encoder.name} at the revision {encoder.revision}" if encoder.revision else "the first weights"
        raise InputError("its weights are not those that the features were made with", f"Give {source}", name)
    return folder


def _downloaded(name: str, revision: str | None) -> Path:
    """Only settings and weights are fetched. A revision that is in the cache needs no network."""
    from huggingface_hub import snapshot_download

    try:
        for may_fetch in (False, True) if revision else (True,):
            for weights in _WEIGHTS:
                options = {"revision": revision, "allow_patterns": [*_SETTINGS, weights]}
                with suppress(*() if may_fetch else (OSError,)):
                    folder = Path(snapshot_download(name, local_files_only=not may_fetch, **options))
                    if any(folder.glob(weights)) and all((folder / each).exists() for each in _SETTINGS):
                        return folder
    except Exception as error:  # It raises its own errors, and those of its HTTP client.
        cause = f"it is no folder, and cannot be fetched from the hub ({type(error).__name__})"
        raise InputError(cause, "Check the name and the network, or give a folder with --encoder", name) from error
    raise InputError(f"it lacks weights, or one of {' and '.join(_SETTINGS)}", "Give a speech encoder", name)


def _digest(folder: Path) -> str:
    files = next(filter(None, (sorted(folder.glob(pattern)) for pattern in _WEIGHTS)), None)
    if not files:
        raise InputError("it has no model.safetensors", "Give the folder of a pretrained encoder", folder)
    digest = hashlib.sha256()
    for path in files:
        with open(path, "rb") as file:
            while block := file.read(_BLOCK_BYTES):
                digest.update(block)
    return digest.hexdigest()


def write_transform(path: Path, transform: EncoderTransform) -> None:
    write_npz(path, _KIND, _VERSION, {**transform.encoder._asdict(), "matrix": transform.matrix})


def read_transform(path: Path) -> EncoderTransform:
    with reading_npz(path, _KIND, _VERSION) as arrays:
        encoder = EncoderId(str(arrays["name"]), str(arrays["revision"]), str(arrays["digest"]), int(arrays["layer"]))
        matrix = bounded(arrays["matrix"], _LARGEST_WEIGHT).astype(np.float32)
        require(matrix.ndim == 2 and 0 < len(matrix) < matrix.shape[1] <= FEATURE_DIM and 0 < encoder.layer < 1000)
        return EncoderTransform(encoder, matrix)


def step_options(transform: EncoderTransform) -> dict[str, object]:
    """What a record of features says of the transform."""
    encoder = transform.encoder
    matrix = hashlib.sha256(encoder.digest.encode() + transform.matrix.tobytes()).hexdigest()[:16]
    return {"encoder": encoder.name, "revision": encoder.revision, "layer": encoder.layer, "transform_from": matrix}
