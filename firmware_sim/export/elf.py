"""Reading an exported object, and placing it at an address as a linker would."""

import io
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from elftools.elf.constants import SH_FLAGS
from elftools.elf.descriptions import describe_reloc_type
from elftools.elf.elffile import ELFFile

from firmware_sim.export.targets import ExportError


@dataclass(frozen=True)
class Image:
    """Code and constants, ready to run at `address`."""

    address: int
    contents: bytes
    symbols: dict[str, int]


class ObjectFile:
    """A relocatable ELF object."""

    def __init__(self, contents: bytes) -> None:
        elf: Any = ELFFile(io.BytesIO(contents))
        self._elf = elf
        self._symbols = list(self._elf.get_section_by_name(".symtab").iter_symbols())
        # Unwinding tables are left out: nothing here throws.
        self._loaded = {
            index: section
            for index, section in enumerate(self._elf.iter_sections())
            if section["sh_flags"] & SH_FLAGS.SHF_ALLOC
            and section["sh_type"] in ("SHT_PROGBITS", "SHT_NOBITS")
        }

    @property
    def undefined_symbols(self) -> list[str]:
        return sorted(each.name for each in self._symbols if each.name and each["st_shndx"] == "SHN_UNDEF")

    @property
    def global_symbols(self) -> list[str]:
        return sorted(each.name for each in self._symbols if each["st_info"]["bind"] != "STB_LOCAL")

    @property
    def section_bytes(self) -> dict[str, int]:
        """The size of each section that takes up memory."""
        return {section.name: section["sh_size"] for section in self._loaded.values()}

    @property
    def writable_bytes(self) -> int:
        return sum(each["sh_size"] for each in self._loaded.values() if each["sh_flags"] & SH_FLAGS.SHF_WRITE)

    def link(self, address: int) -> Image:
        contents = bytearray()
        starts = {}
        for index, section in self._loaded.items():
            contents += bytes(-len(contents) % max(section["sh_addralign"], 1))
            starts[index] = address + len(contents)
            contents += section.data()
        located = {
            number: starts[symbol["st_shndx"]] + symbol["st_value"]
            for number, symbol in enumerate(self._symbols)
            if symbol["st_shndx"] in starts
        }
        for table in self._elf.iter_sections():
            if table["sh_type"] in ("SHT_REL", "SHT_RELA") and table["sh_info"] in starts:
                for relocation in table.iter_relocations():
                    place = starts[table["sh_info"]] + relocation["r_offset"]
                    symbol = located[relocation["r_info_sym"]] + relocation.entry.get("r_addend", 0)
                    (word,) = struct.unpack_from("<I", contents, place - address)
                    word = self._rule(relocation["r_info_type"])(word, symbol, place)
                    struct.pack_into("<I", contents, place - address, word & 0xFFFF_FFFF)
        return Image(address, bytes(contents), {self._symbols[n].name: at for n, at in located.items()})

    def _rule(self, kind: int) -> Callable[[int, int, int], int]:
        if kind not in _RELOCATIONS:
            name = describe_reloc_type(kind, self._elf)
            raise ExportError(
                f"the object has a relocation that the emulator's loader lacks: {name} ({kind})"
            )
        return _RELOCATIONS[kind]


def _thumb_branch(word: int, symbol: int, place: int) -> int:
    # Within 4 MiB, the offset is two plain 11-bit fields, one in each half of the instruction.
    stored = (word & 0x7FF) << 12 | (word >> 16 & 0x7FF) << 1
    offset = stored + (symbol & ~1) - place
    return word & 0xF800_F800 | offset >> 12 & 0x7FF | (offset >> 1 & 0x7FF) << 16


def _a64_page(word: int, symbol: int, place: int) -> int:
    pages = (symbol >> 12) - (place >> 12)
    return word | (pages & 3) << 29 | (pages >> 2 & 0x7FFFF) << 5


def _a64_within_page(size_bits: int) -> Callable[[int, int, int], int]:
    return lambda word, symbol, _: word | (symbol & 0xFFF) >> size_bits << 10


def _a64_branch(word: int, symbol: int, place: int) -> int:
    return word | (symbol - place) >> 2 & 0x3FF_FFFF


# By the numbers of ARM's ELF specifications: (a word, the symbol's address, the word's) -> the new word.
_RELOCATIONS: dict[int, Callable[[int, int, int], int]] = {
    2: lambda word, symbol, _: word + symbol,  # R_ARM_ABS32
    10: _thumb_branch,  # R_ARM_THM_CALL
    30: _thumb_branch,  # R_ARM_THM_JUMP24
    261: lambda _, symbol, place: symbol - place,  # R_AARCH64_PREL32
    275: _a64_page,  # R_AARCH64_ADR_PREL_PG_HI21
    277: _a64_within_page(0),  # R_AARCH64_ADD_ABS_LO12_NC
    278: _a64_within_page(0),  # R_AARCH64_LDST8_ABS_LO12_NC
    282: _a64_branch,  # R_AARCH64_JUMP26
    283: _a64_branch,  # R_AARCH64_CALL26
    284: _a64_within_page(1),  # R_AARCH64_LDST16_ABS_LO12_NC
    285: _a64_within_page(2),  # R_AARCH64_LDST32_ABS_LO12_NC
    286: _a64_within_page(3),  # R_AARCH64_LDST64_ABS_LO12_NC
    299: _a64_within_page(4),  # R_AARCH64_LDST128_ABS_LO12_NC
}
