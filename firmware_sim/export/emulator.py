"""Running an exported object in the unicorn emulator, which counts instructions but knows nothing of time."""

import functools
import importlib.util
from typing import Any

import numpy as np

from firmware_sim.export.elf import Image, ObjectFile
from firmware_sim.export.packing import Buffer
from firmware_sim.export.stage import Arrays, Stage, counts_in
from firmware_sim.export.targets import ExportError, Target

_PAGE = 4096
_READ, _WRITE, _EXECUTE = 1, 2, 4
_RETURN_ADDRESS = 0x1000  # reaching it ends a call
_CODE_ADDRESS = 0x10000
_RAM_ADDRESS = 0x2000_0000
_STACK_BYTES = 64 * 1024
_COUNT = np.dtype(np.uint32)
_PAINT = b"\xa5"  # on memory that nothing has written yet
_MOST_INSTRUCTIONS = 10**9  # of one call: a miscompiled loop must not hang the export


def emulator_installed() -> bool:
    return importlib.util.find_spec("unicorn") is not None


def require_emulator() -> None:
    if not emulator_installed():
        raise ExportError("the unicorn emulator is not installed: pip install unicorn")


class Processor:
    """A bare core with an image in read-only memory. Any access outside what was allocated is an error."""

    def __init__(self, image: Image, target: Target) -> None:
        require_emulator()
        self.instructions = 0  # since `count_instructions`
        self._thumb = target.is_thumb
        self._symbols = image.symbols
        self._core, self._arguments, self._sp, self._lr, self._pc = _new_core(target)
        self._core.mem_map(_RETURN_ADDRESS, _PAGE)
        self._core.mem_map(image.address, _whole_pages(len(image.contents)), _READ | _EXECUTE)
        self._core.mem_write(image.address, image.contents)
        self._free = _RAM_ADDRESS
        self._stack = self.allocate(_STACK_BYTES)

    def allocate(self, size: int, alignment: int = 16) -> int:
        """Painted memory that ends at an unmapped page, so that an overrun faults."""
        mapped = _whole_pages(size)
        self._core.mem_map(self._free, mapped, _READ | _WRITE)
        self._core.mem_write(self._free, _PAINT * mapped)
        address = (self._free + mapped - size) // alignment * alignment
        self._free += mapped + _PAGE
        return address

    def write(self, address: int, values: Buffer) -> None:
        self._core.mem_write(address, values.tobytes())

    def read(self, address: int, dtype: np.dtype[Any], count: int) -> Buffer:
        return np.frombuffer(self._core.mem_read(address, count * dtype.itemsize), dtype)

    def call(self, symbol: str, *arguments: int) -> int:
        """Calls a C function of integers or pointers, and returns the register that holds its result."""
        from unicorn import UcError

        for register, value in zip(self._arguments, arguments, strict=False):
            self._core.reg_write(register, value)
        on_stack = np.array(arguments[len(self._arguments) :], np.uint32)
        top = (self._stack + _STACK_BYTES - on_stack.nbytes) // 8 * 8
        self.write(top, on_stack)
        self._core.reg_write(self._sp, top)
        self._core.reg_write(self._lr, _RETURN_ADDRESS | self._thumb)
        try:
            self._core.emu_start(self._symbols[symbol], _RETURN_ADDRESS, count=_MOST_INSTRUCTIONS)
        except UcError as error:
            raise ExportError(f"{symbol} crashed in the emulator: {error}") from error
        if self._core.reg_read(self._pc) != _RETURN_ADDRESS:
            raise ExportError(f"{symbol} did not return in the emulator")
        return int(self._core.reg_read(self._arguments[0]))

    @property
    def stack_bytes(self) -> int:
        """The deepest that the stack has been."""
        return len(self._core.mem_read(self._stack, _STACK_BYTES).lstrip(_PAINT))

    def count_instructions(self) -> None:
        """Counts from now on, which is far slower."""
        from unicorn import UC_HOOK_BLOCK

        lengths: dict[tuple[int, int], int] = {}

        # By basic block, since the hook for single instructions misses those that an IT block skips.
        def on_block(core: Any, address: int, size: int, _: None) -> None:
            if (address, size) not in lengths:
                code = core.mem_read(address, size)
                lengths[address, size] = _thumb_instructions(code) if self._thumb else size // 4
            self.instructions += lengths[address, size]

        self._core.hook_add(UC_HOOK_BLOCK, on_block)
        self._core.ctl_flush_tb()  # code that was translated already has no hook in it


class EmulatedRunner:
    """A stage of an exported object, called as a C program would call it."""

    def __init__(self, code: bytes | Image, target: Target, stage: Stage) -> None:
        image = code if isinstance(code, Image) else ObjectFile(code).link(_CODE_ADDRESS)
        self.processor = Processor(image, target)
        self._stage = stage
        self._state = self._allocate(stage.state.dtype, 1)
        self._array = functools.cache(lambda array, count: self._allocate(array.dtype, count))
        # A 32-bit ARM returns a struct of two counts at an address that the caller passes first.
        self._result = [self._allocate(_COUNT, 2)] if target.is_thumb and len(stage.outputs) > 1 else []
        self.processor.call(stage.symbol("init"), self._state)

    @property
    def state(self) -> Buffer:
        return self.processor.read(self._state, self._stage.state.dtype, 1)

    def process(self, *inputs: Buffer) -> Arrays:
        given = []
        for array, values in zip(self._stage.inputs, inputs, strict=True):
            given += [self._array(array, len(values)), len(values)]
            self.processor.write(given[-2], values)
        return self._call("process", given, [self._array(o, o.room(given[-1])) for o in self._stage.outputs])

    def flush(self) -> Arrays:
        return self._call("flush", [], [self._array(each, each.flush_room) for each in self._stage.outputs])

    def _call(self, verb: str, inputs: list[int], outputs: list[int]) -> Arrays:
        word = self.processor.call(self._stage.symbol(verb), *self._result, self._state, *inputs, *outputs)
        counts = self.processor.read(self._result[0], _COUNT, 2).tolist() if self._result else counts_in(word)
        written = zip(outputs, self._stage.outputs, counts, strict=False)
        return tuple(self.processor.read(address, output.dtype, count) for address, output, count in written)

    def _allocate(self, dtype: np.dtype[Any], count: int) -> int:
        return self.processor.allocate(count * dtype.itemsize, dtype.alignment)


def _new_core(target: Target) -> tuple[Any, list[int], int, int, int]:
    """The emulator, then its argument registers, stack pointer, link register and program counter."""
    import unicorn
    from unicorn import arm64_const as a64
    from unicorn import arm_const as arm

    if target.is_thumb:
        core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        core.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M4 if target.has_fpu else arm.UC_CPU_ARM_CORTEX_M0)
        arguments = [arm.UC_ARM_REG_R0 + number for number in range(4)]
        return core, arguments, arm.UC_ARM_REG_SP, arm.UC_ARM_REG_LR, arm.UC_ARM_REG_PC
    core = unicorn.Uc(unicorn.UC_ARCH_ARM64, unicorn.UC_MODE_ARM)
    core.ctl_set_cpu_model(a64.UC_CPU_ARM64_A53)
    core.reg_write(a64.UC_ARM64_REG_CPACR_EL1, 0b11 << 20)  # switches the floating-point unit on
    arguments = [a64.UC_ARM64_REG_X0 + number for number in range(8)]
    return core, arguments, a64.UC_ARM64_REG_SP, a64.UC_ARM64_REG_LR, a64.UC_ARM64_REG_PC


def _thumb_instructions(code: bytearray) -> int:
    count = position = 0
    while position < len(code):
        is_wide = code[position + 1] >> 3 in (0b11101, 0b11110, 0b11111)
        position += 4 if is_wide else 2
        count += 1
    return count


def _whole_pages(size: int) -> int:
    return max(-(-size // _PAGE), 1) * _PAGE
