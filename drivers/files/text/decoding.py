"""From the bytes of a file or a pipe to plain text with Unix line ends."""

import codecs
import io
import re
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import BinaryIO

from drivers.files.archives.gz import unpacked_chunks
from drivers.files.formats import format_of
from drivers.files.text.pipe import Pipe
from drivers.source import SourceError

HEAD_BYTES = 1 << 20  # how much is studied before the first sample is given
LONGEST_LINE = 1 << 16  # in characters

_CHUNK_BYTES = 1 << 20
_LIVE_HEAD_S = 3.0  # a pipe that is still short of a full head after this long is live
_LIVE_HEAD_LINES = 200
_MOST_HEADER_LINES, _LONGEST_HEADER_LINE = 200, 4096
_WORD = re.compile(r"[^\W\d_]{2}|\b[^\W\d_]\b")

_MARKS = {  # UTF-32's first, as one of them begins like UTF-16's
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_NOT_TEXT = {
    rb"%PDF": "is a PDF, which holds a picture of an ECG at most; export the samples as CSV or EDF",
    rb"(?s).{257}ustar[ \0]": "is a tar archive; unpack it first",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[\xa0\u2009\u202f](?=\d{3}(?!\d))")
_PLAIN = {
    **dict.fromkeys("\u2212\u2013\u2010\u2011\uff0d", "-"),
    **dict.fromkeys("\xa0\u2009\u202f\u3000", " "),
    **dict.fromkeys("\ufeff\u200b\u200e\u200f\u061c\u066c", ""),
    **dict.fromkeys("\u201c\u201d", '"'),
    **dict.fromkeys("\u2018\u2019", "'"),
    **dict.fromkeys("\u066b\uff0e", "."),
    "\uff0c": ",",
    # Arabic, Persian, Devanagari and full-width digits
    **{chr(zero + digit): str(digit) for zero in (0x660, 0x6F0, 0x966, 0xFF10) for digit in range(10)},
}


def _guess_encoding(head: bytes) -> str:
    for encoding, marks in _MARKS.items():
        if head.startswith(marks):
            return encoding
    even, odd = (head[start:4096:2] for start in (0, 1))
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # numbers read alike in every legacy code page; only a name can come out wrong
    return "utf-8"


def _plain(text: str) -> str:
    """The text with ASCII in place of typographic signs, and without padding or end-of-file marks."""
    if not text.isascii():
        text = _THOUSANDS_SPACE.sub("", text)
        for sign, plain in _PLAIN.items():
            text = text.replace(sign, plain)
    return text.replace("\0", "").replace("\x1a", "")


class TextInput:
    """A file, gzipped or not, or else standard input. Its `head` is read at once, and the `rest` later."""

    def __init__(self, path: Path | None, encoding: str | None) -> None:
        self.name = "standard input" if path is None else path.name
        self.live = False
        self.head_share: float | None = None  # of the whole input, where that is known
        self._pipe: Pipe | None = None
        self._ended = False
        with ExitStack() as self._resources:
            self._chunks = self._open(path)
            head = self._read_head()
            self.head_share = 1.0 if self._ended else self.head_share
            self.encoding = encoding or _guess_encoding(head)
            self.head = self._decode_head(head)
            self.rest = self._decode_rest()
            self._resources = self._resources.pop_all()

    def pass_over(self, count: int) -> list[str]:
        """Moves the head on by `count` lines. Returns the first of them that have words in them."""
        worded: list[str] = []
        left = count
        while left:
            *lines, self.head = self.head.split("\n", left)
            left -= len(lines)
            worded += [line[:_LONGEST_HEADER_LINE] for line in lines if _WORD.search(line)]
            del worded[_MOST_HEADER_LINES:]
            if left:
                if (piece := next(self.rest, None)) is None:
                    raise SourceError(f"{self.name} has fewer than {count} lines; check --header-rows")
                self.head = self.head[:_LONGEST_HEADER_LINE] + piece
        while count and not self._head_is_full() and (piece := next(self.rest, None)) is not None:
            self.head += piece
        return worded

    def _head_is_full(self) -> bool:
        return self.head.count("\n") >= _LIVE_HEAD_LINES if self.live else len(self.head) >= HEAD_BYTES / 2

    def _decode_rest(self) -> Iterator[str]:
        """The text after the head, with an empty piece whenever a pipe has been silent for a moment."""
        yield from map(self._decode, self._chunks)
        if not self._ended and not (self._pipe and self._pipe.stopped):  # a stop may cut a number in two
            yield self._decode(b"", final=True)

    def stop(self) -> None:
        if self._pipe:
            self._pipe.stop()

    def close(self) -> None:
        self._resources.close()

    def _open(self, path: Path | None) -> Iterator[bytes]:
        if path is None and (sys.stdin is None or sys.stdin.isatty()):
            raise SourceError("nothing is piped into standard input; name a file, or pipe one in")
        file = sys.stdin.buffer if path is None else self._resources.enter_context(path.open("rb"))
        if path is None or not path.is_file():
            self._pipe = Pipe(file.fileno())
            self._resources.callback(self._pipe.stop)
            return self._pipe.chunks()
        zipped = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        if zipped:
            return self._resources.enter_context(closing(unpacked_chunks(file, self.name, _CHUNK_BYTES)))
        self.head_share = HEAD_BYTES / max(HEAD_BYTES, path.stat().st_size)
        return self._read_chunks(file)

    def _read_chunks(self, file: BinaryIO) -> Iterator[bytes]:
        try:
            while chunk := file.read(_CHUNK_BYTES):
                yield chunk
        except OSError as error:
            raise SourceError(f"{self.name} is truncated or damaged ({error}); copy it again") from error

    def _read_head(self) -> bytes:
        head, started_s = bytearray(), None
        for chunk in self._chunks:
            head += chunk
            if len(head) >= HEAD_BYTES:
                return bytes(head)
            if self._pipe and head:
                started_s = started_s or time.monotonic()
                lines = max(head.count(b"\n"), head.count(b"\r")) - head.count(b"!")  # not lead-off
                if time.monotonic() - started_s > _LIVE_HEAD_S and lines >= _LIVE_HEAD_LINES:
                    self.live = True
                    return bytes(head)
        self._ended = True
        return bytes(head)

    def _decode_head(self, head: bytes) -> str:
        if cause := next((cause for start, cause in _NOT_TEXT.items() if re.match(start, head)), None):
            raise SourceError(f"{self.name} {cause}")
        if format_of("", head):
            raise SourceError(
                f"{self.name} is in a binary format, which is read only from a file; name the file"
            )
        try:
            "".encode(self.encoding)
            decoder = codecs.getincrementaldecoder(self.encoding)(errors="replace")
        except LookupError:
            raise SourceError(f"'{self.encoding}' is unknown; give --encoding one such as utf-8") from None
        self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)
        text = self._decode(head, final=self._ended)
        if not head or not text.strip():
            raise SourceError(f"{self.name} is empty")
        start = text[:LONGEST_LINE]
        if len(_CONTROL.findall(start)) > 0.02 * len(start):
            raise SourceError(
                f"{self.name} is not text, nor in any other known format; for a capture of a serial board "
                "give --board, for a WFDB signal file put its .hea beside it, or else check --encoding"
            )
        return text

    def _decode(self, chunk: bytes, *, final: bool = False) -> str:
        try:
            return _plain(self._decoder.decode(chunk, final)) + "\n" * final
        except UnicodeError as error:
            raise SourceError(f"{self.name} is not {self.encoding} text; check --encoding") from error


def whole_lines(pieces: Iterator[str], name: str) -> Iterator[str]:
    """Each piece, cut after its last line end, and without a terminal's colours. The rest joins the next."""
    partial = ""
    for piece in pieces:
        text = partial + piece
        end = 0
        while (reach := text.rfind("\n", end, end + LONGEST_LINE + 1) + 1) > end:
            end = reach
        partial = text[end:]
        too_long = len(partial) > LONGEST_LINE
        if end or not too_long:
            yield _COLOUR_CODE.sub("", text[:end])
        if too_long:
            raise SourceError(
                f"{name} has a line of over {LONGEST_LINE} characters, the limit; is it a table of samples?"
            )
