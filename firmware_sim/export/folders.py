"""The files that each kind of target is saved as."""

from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from firmware_sim.export.c.header import render, template_text
from firmware_sim.export.targets import Target


class File(NamedTuple):
    name: str
    contents: str | bytes
    example: bool = False  # it may have become the user's own, and so is never written over


def object_folder(code: bytes, header: str, target: Target) -> list[File]:
    main = render("main.c", build=f"{target.compiler} main.c ecgstream.o")
    return [File("ecgstream.o", code), File("ecgstream.h", header), File("main.c", main, example=True)]


def c_folder(source: str, header: str) -> list[File]:
    port = ("recorder/mps2_an386.c", "recorder/mps2_an386.ld")
    return [
        *_library("", source, header),
        *_recorder("recorder/"),
        File("main.c", render("main.c", build="cc main.c ecgstream.c"), example=True),
        *(File(name, template_text(name), example=True) for name in port),
        File("Makefile", template_text("recorder/recorder.mk"), example=True),
    ]


def arduino_library(source: str, header: str) -> list[File]:
    return [
        File("library.properties", render("arduino/library.properties", version=_version())),
        *_library("src/", source, header),
        *_recorder("src/"),
        File("examples/AD8232/AD8232.ino", template_text("arduino/AD8232.ino"), example=True),
    ]


def write(folder: Path, files: list[File]) -> list[Path]:
    written = []
    for name, contents, example in files:
        path = folder / name
        if not (example and path.exists()):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
            written.append(path)
    return written


def _version() -> str:
    try:
        return metadata.version("ecgstream")
    except metadata.PackageNotFoundError:  # run from a checkout that was never installed
        return "0.0.0"


def _library(place: str, source: str, header: str) -> list[File]:
    return [File(f"{place}ecgstream.c", source), File(f"{place}ecgstream.h", header)]


def _recorder(place: str) -> list[File]:
    return [
        File(place + name, template_text(f"recorder/{name}")) for name in ("ecg_recorder.c", "ecg_recorder.h")
    ]
