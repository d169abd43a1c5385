"""Escape sequences in a Windows console, where they are off until a program asks for them."""

import ctypes
import sys
from typing import TextIO

_PROCESS_ESCAPES = 0x0001 | 0x0004  # ENABLE_PROCESSED_OUTPUT and ENABLE_VIRTUAL_TERMINAL_PROCESSING
_CURSOR = slice(2, 4)  # among the eleven 16-bit words of a CONSOLE_SCREEN_BUFFER_INFO


def enable_escapes(stream: TextIO) -> bool:
    """Whether the terminal behind `stream` obeys escape sequences, once it has been asked to."""
    if sys.platform != "win32":
        return True
    import msvcrt

    kernel32, mode = ctypes.WinDLL("kernel32"), ctypes.c_ulong()
    console = ctypes.c_void_p(msvcrt.get_osfhandle(stream.fileno()))

    def cursor() -> list[int]:
        words = (ctypes.c_short * 11)()
        kernel32.GetConsoleScreenBufferInfo(console, words)
        return words[_CURSOR]

    if not kernel32.GetConsoleMode(console, ctypes.byref(mode)):
        return False
    if not kernel32.SetConsoleMode(console, mode.value | _PROCESS_ESCAPES):
        return False
    # Some consoles take the setting, and go on printing escapes as text. This one should move nothing.
    before = cursor()
    print("\x1b[m", end="", file=stream, flush=True)
    if cursor() == before:
        return True
    print("\r   \r", end="", file=stream, flush=True)
    kernel32.SetConsoleMode(console, mode.value)
    return False
