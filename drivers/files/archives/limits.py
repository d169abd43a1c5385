"""How much an archive may unpack to."""

from drivers.source import SourceError

MOST_BYTES = 4 << 30  # on the disk
MOST_GROWTH = 500  # an ECG packs to about a third, and nothing but a constant to a thousandth
ALWAYS_ALLOWED_BYTES = 64 << 20


def check_growth(name: str, unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > max(ALWAYS_ALLOWED_BYTES, MOST_GROWTH * packed_bytes):
        raise SourceError(f"{name} unpacks to over {MOST_GROWTH} times its size, the limit; unpack it first")


def check_size(name: str, unpacked_bytes: int, most_bytes: int | None = None) -> None:
    if unpacked_bytes > (most_bytes := most_bytes or MOST_BYTES):
        raise SourceError(
            f"{name} unpacks to over {most_bytes >> 20} MiB, the limit; unpack it first, or export it as CSV"
        )
