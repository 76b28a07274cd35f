"""Run the viper kernel's armv6m machine code on an emulated Cortex-M0."""

import io
import struct

import unicorn
from unicorn import arm_const as arm

from edgesketch_host._device.bundle import compile_module
from edgesketch_host._device.sources import PACKAGES

# The memory map. Each buffer ends where its region does, so that an overrun faults.
_CODE, _RUNTIME, _STUB, _ARGUMENTS, _STACK, _BUFFERS = (0x2000_0000 + (n << 20) for n in range(6))
_REGION = 1 << 19
_RETURN = _STUB + 2
_BX_LR = b"\x70\x47"
_READ_WRITE = unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE
_THUMB = 1
_VIPER_KIND = 2


class EmulatedKernel:
    """A stand-in for the core's `kernel`, which counts the `instructions` that it runs.

    The kernel calls MicroPython's runtime only to unwrap its arguments and wrap its result. Here
    they are machine words already, so each such call returns at once and is not counted.
    """

    def __init__(self, counting: bool = False) -> None:
        source = PACKAGES["edgesketch_core"] / "_viper.py"
        (self.code,) = _viper_functions(compile_module(source, "armv6m"))
        self.instructions = 0
        self._block_lengths: dict[tuple[int, int], int] = {}
        self._cpu = cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        cpu.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M0)
        for region in range(_CODE, _BUFFERS + (4 << 20), 1 << 20):
            is_code = region in (_CODE, _STUB)
            cpu.mem_map(region, _REGION, unicorn.UC_PROT_ALL if is_code else _READ_WRITE)
        cpu.mem_write(_CODE, self.code)
        cpu.mem_write(_STUB, _BX_LR * 2)
        # The prologue follows function -> context -> constants -> the table of runtime functions.
        for link in range(3):
            cpu.mem_write(_RUNTIME + 256 * link, _words([_RUNTIME + 256 * (link + 1)] * 64))
        cpu.mem_write(_RUNTIME + 256 * 3, _words([_STUB | _THUMB] * 128))
        if counting:
            cpu.hook_add(unicorn.UC_HOOK_BLOCK, self._count, begin=_CODE, end=_CODE + _REGION)

    def __call__(self, words, limbs, names, key, size, value):
        cpu = self._cpu
        buffers = [memoryview(buffer).cast("B") for buffer in (words, limbs, names, key)]
        places = [_BUFFERS + (n << 20) + _REGION - len(data) for n, data in enumerate(buffers)]
        for place, data in zip(places, buffers, strict=True):
            cpu.mem_write(place, bytes(data))
        arguments = [*places, size, value]
        cpu.mem_write(_ARGUMENTS, _words(arguments))
        for register, content in (
            (arm.UC_ARM_REG_R0, _RUNTIME),
            (arm.UC_ARM_REG_R1, len(arguments)),
            (arm.UC_ARM_REG_R2, 0),  # keyword arguments
            (arm.UC_ARM_REG_R3, _ARGUMENTS),
            (arm.UC_ARM_REG_SP, _STACK + _REGION),
            (arm.UC_ARM_REG_LR, _RETURN | _THUMB),
        ):
            cpu.reg_write(register, content)
        cpu.emu_start(_CODE | _THUMB, _RETURN)
        for place, data in zip(places[:-1], buffers[:-1], strict=True):  # all but the key
            data[:] = cpu.mem_read(place, len(data))
        return struct.unpack("<i", _words([cpu.reg_read(arm.UC_ARM_REG_R0)]))[0]

    def _count(self, _cpu, address, size, _data):
        if (address, size) not in self._block_lengths:
            at, length = address - _CODE, 0
            while at < address - _CODE + size:
                at += 4 if self.code[at + 1] >= 0xE8 else 2  # Thumb's few 32-bit instructions
                length += 1
            self._block_lengths[address, size] = length
        self.instructions += self._block_lengths[address, size]


def _words(numbers):
    return b"".join(struct.pack("<I", number & 0xFFFF_FFFF) for number in numbers)


def _viper_functions(mpy):
    """Return the machine code of each viper function at the top level of an .mpy of version 6."""
    file = io.BytesIO(mpy[4:])
    names, constants = _number(file), _number(file)
    for _ in range(names):
        length = _number(file)
        if not length & 1:  # else it is the number of a built-in name
            file.read((length >> 1) + 1)
    if file.read(constants) != bytes(constants):
        raise ValueError("the module has constants other than the table of runtime functions")
    file.read(_number(file) >> 3)  # the module's own bytecode
    functions = []
    for _ in range(_number(file)):
        header = _number(file)
        if header & 7 != _VIPER_KIND:
            raise ValueError("the module has a function that is not a viper leaf")
        functions.append(file.read(header >> 3))
        _number(file)  # its flags
    return functions


def _number(file):
    number = 0
    while True:
        (byte,) = file.read(1)
        number = number << 7 | byte & 0x7F
        if byte < 0x80:
            return number
