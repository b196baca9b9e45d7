import pytest

torch = pytest.importorskip("torch")


def test_a_gpu_that_cannot_be_used_gives_way_to_the_cpu(monkeypatch, caplog):
    from kaldi_dt.nnet.device import choose_device

    def busy():
        raise RuntimeError("CUDA error: the device is busy")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "_lazy_init", busy)
    assert choose_device(use_gpu=True).name == "cpu"
    assert "The GPU cannot be used" in caplog.text
