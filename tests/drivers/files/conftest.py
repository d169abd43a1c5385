import pytest

from drivers.files.text import decoding, rows


@pytest.fixture(params=["whole", "in small pieces", "as a long file"])
def pieces(request, monkeypatch):
    if request.param != "whole":
        monkeypatch.setattr(decoding, "HEAD_BYTES", 16_000)
        monkeypatch.setattr(decoding, "_CHUNK_BYTES", 97 if request.param == "in small pieces" else 4000)
    if request.param == "as a long file":
        monkeypatch.setattr(rows, "_LONG_TEXT", 0)


@pytest.fixture
def saved(tmp_path):
    """Writes lines to a file whose name says nothing, and returns its path."""

    def save(*parts, encoding="utf-8", newline="\n"):
        lines = [line for part in parts for line in ([part] if isinstance(part, str) else part)]
        path = tmp_path / "recording"
        path.write_bytes((newline.join(lines) + newline).encode(encoding))
        return path

    return save
