"""The viper kernel's armv6m machine code, on an emulated Cortex-M0."""

import pytest
from unicorn import UcError

from benchmarks._cortex_m0 import EmulatedKernel
from core import workload
from core.test_kernels import extreme_keys
from edgesketch_core import Sketch, _counters, _sketch
from support.tools import ROOT


def emulate(monkeypatch, counting=False):
    kernel = EmulatedKernel(counting)
    for module in (_sketch, _counters):
        monkeypatch.setattr(module, "kernel", kernel)
    return kernel


@pytest.mark.parametrize(("profile", "bits"), [("tiny", 16), ("small", 16), ("tiny", 70)])
def test_it_gives_the_golden_sketches(monkeypatch, profile, bits):
    emulate(monkeypatch)
    sketch = workload.filled(Sketch(profile, workload.SEED, "golden", "bytes"), bits=bits)
    golden = ROOT / "tests" / "golden" / f"sketch-v1-{profile}-{bits}bit.esk"
    assert sketch.to_bytes() == golden.read_bytes()


def test_the_largest_draws_and_values_do_not_wrap_its_32_bit_words(monkeypatch):
    keys = extreme_keys()

    def count():
        sketch = Sketch("small", workload.SEED)
        for value in [65535] * 3 + [-65535] * 60:
            for key in keys:
                sketch.update(key, value)
        return sketch.to_bytes()

    portable = count()
    emulate(monkeypatch)
    assert count() == portable


def test_a_key_in_the_cache_takes_a_fraction_of_the_instructions(monkeypatch):
    kernel = emulate(monkeypatch, counting=True)
    sketch = Sketch("small")
    sketch.update(b"\x0a\x00\x00\x01", 1500)
    cached, kernel.instructions = kernel.instructions, 0
    sketch._counters.flush()
    assert 0 < 4 * cached < kernel.instructions


def test_the_emulator_would_notice_an_overrun():
    counters = Sketch("small")._counters
    with pytest.raises(UcError):
        EmulatedKernel()(counters.words, counters.limbs, counters.names, b"key", 4, 1)
