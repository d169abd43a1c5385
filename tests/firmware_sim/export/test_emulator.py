"""The emulator's counts, on machine code that was assembled and counted by eye."""

import struct

import pytest

from firmware_sim.export.elf import Image
from firmware_sim.export.emulator import Processor
from firmware_sim.export.targets import TARGETS, ExportError

pytest.importorskip("unicorn")


def thumb(*halfwords, target="cortex-m4"):
    code = struct.pack(f"<{len(halfwords)}H", *halfwords)
    return Processor(Image(0x10000, code, {"function": 0x10001}), TARGETS[target])


def test_wide_and_skipped_instructions_count_once_each():
    processor = thumb(
        *(0x2100,),  #        movs r1, #0
        *(0x2803,),  # loop:  cmp r0, #3
        *(0xBFC8, 0x3101),  # it gt; addgt r1, #1
        *(0xF1B0, 0x0001),  # subs.w r0, r0, #1
        *(0xD1F9,),  #        bne loop
        *(0x4608, 0x4770),  # mov r0, r1; bx lr
    )
    processor.call("function", 2)  # before counting begins
    processor.count_instructions()
    assert processor.call("function", 10) == 7
    assert processor.instructions == 1 + 5 * 10 + 2


def test_the_stack_s_depth_is_measured():
    processor = thumb(0xB5F0, 0xBDF0)  # push {r4-r7, lr}; pop {r4-r7, pc}
    processor.call("function")
    assert processor.stack_bytes == 20


def test_a_write_past_a_buffer_is_caught():
    processor = thumb(0x6001, 0x4770)  # str r1, [r0]; bx lr
    buffer = processor.allocate(12, alignment=4)
    processor.call("function", buffer + 8)
    with pytest.raises(ExportError, match="crashed"):
        processor.call("function", buffer + 12)


def test_the_m0plus_has_no_divide_instruction():
    divide = (0xFBB0, 0xF0F1, 0x4770)  # udiv r0, r0, r1; bx lr
    assert thumb(*divide).call("function", 42, 6) == 7
    with pytest.raises(ExportError, match="crashed"):
        thumb(*divide, target="cortex-m0plus").call("function", 42, 6)
