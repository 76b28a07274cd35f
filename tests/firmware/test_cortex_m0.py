"""The viper kernel's armv6m machine code, on an emulated Cortex-M0."""

import pytest
from unicorn import UcError

from benchmarks._cortex_m0 import EmulatedKernel
from core import workload
from edgesketch_core import Sketch, _counters, _sketch
from support.tools import ROOT


@pytest.fixture
def kernel(monkeypatch):
    kernel = EmulatedKernel(counting=True)
    monkeypatch.setattr(_sketch, "kernel", kernel)
    monkeypatch.setattr(_counters, "kernel", kernel)
    return kernel


@pytest.mark.parametrize(("profile", "bits"), [("tiny", 16), ("small", 16), ("tiny", 70)])
def test_it_gives_the_golden_sketches(monkeypatch, profile, bits):
    emulated, calls = EmulatedKernel(), []
    for module in (_sketch, _counters):
        monkeypatch.setattr(module, "kernel", lambda *args: calls.append(1) or emulated(*args))
    sketch = workload.filled(Sketch(profile, workload.SEED, "golden", "bytes"), bits=bits)
    golden = ROOT / "tests" / "golden" / f"sketch-v1-{profile}-{bits}bit.esk"
    assert sketch.to_bytes() == golden.read_bytes()
    assert len(calls) >= 3000


def test_a_key_in_the_cache_takes_a_fraction_of_the_instructions(kernel):
    sketch = Sketch("small")
    sketch.update(b"\x0a\x00\x00\x01", 1500)
    cached, kernel.instructions = kernel.instructions, 0
    sketch._counters.flush()
    assert 0 < 4 * cached < kernel.instructions


def test_the_emulator_would_notice_an_overrun(kernel):
    counters = Sketch("small")._counters
    with pytest.raises(UcError):
        kernel(counters.words, counters.limbs, counters.names, b"key", 4, 1)
