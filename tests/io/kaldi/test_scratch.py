import os

import kaldi_native_io
import numpy as np
import pytest

import kaldi_dt


def forbidden(_):
    raise PermissionError


@pytest.mark.parametrize("memory_files", ["available", "missing", "forbidden"])
def test_compression_is_kaldis_with_or_without_files_in_memory(memory_files, tmp_path, monkeypatch):
    if memory_files == "missing":
        monkeypatch.delattr(os, "memfd_create", raising=False)
    elif memory_files == "forbidden":
        monkeypatch.setattr(os, "memfd_create", forbidden, raising=False)
    matrix = np.random.default_rng(0).standard_normal((50, 13), np.float32)
    with kaldi_native_io.CompressedMatrixWriter(f"ark:{tmp_path}/theirs") as writer:
        writer.write("key", matrix, kaldi_native_io.CompressionMethod.kAutomaticMethod)

    kaldi_dt.write_features(tmp_path / "ours", {"key": matrix}, compress="auto")
    assert (tmp_path / "ours").read_bytes() == (tmp_path / "theirs").read_bytes()
    through_a_pipe = dict(kaldi_dt.read_features(f"ark:cat {tmp_path}/theirs|"))
    np.testing.assert_allclose(through_a_pipe["key"], matrix, atol=0.05)
