"""One signal in each format, from writers that share no code with the readers."""

import gzip
import struct
import sys
import wave
import zipfile

import numpy as np
import pytest
import wfdb

from tests.drivers.files.reading import microvolts

FS = 300
UV = microvolts(FS)
MV = UV / 1000
TIMES_S = np.arange(len(UV)) / FS


def atc_block(name, body):
    block = name + struct.pack("<I", len(body)) + body
    return block + struct.pack("<I", sum(block))


def atc_bytes(*leads_uv, fs=FS, nanovolts=500):
    """As AliveCor's specification describes a file."""
    info = b"2024-03-05T15:54:23.245+10:00".ljust(32, b"\0") + b"58E0A7D7".ljust(232, b"\0")
    blocks = [(b"info", info), (b"fmt ", struct.pack("<BHHBH", 1, fs, nanovolts, 0, 0))]
    for sign, lead in zip(" 23456789abc", leads_uv, strict=False):
        blocks.append((f"ecg{sign}".encode(), (lead * 1000 // nanovolts).astype("<i2").tobytes()))
    blocks += [(b"avg ", bytes(range(200))), (b"ann ", struct.pack("<IIH", fs, 150, 1))]
    return b"ALIVE\0\0\0" + struct.pack("<I", 4) + b"".join(atc_block(*block) for block in blocks)


def write_wfdb(folder, name="rec"):
    scale = {"adc_gain": [1000], "baseline": [0], "fmt": ["16"]}
    wfdb.wrsamp(name, FS, ["mV"], ["I"], d_signal=UV[:, None], write_dir=str(folder), **scale)
    return folder / f"{name}.hea"


def write_wav(path, counts, fs=FS, width=2):
    counts = counts.reshape(len(counts), -1)
    with wave.open(str(path), "wb") as file:
        file.setparams((counts.shape[1], width, fs, 0, "NONE", ""))
        frames = (counts + 128 * (width == 1)).astype("<i4", order="C").view(np.uint8).reshape(-1, 4)
        file.writeframes(frames[:, :width].tobytes())
    return path


def require_reader(name):
    """Wine 8 lacks bcryptprimitives.dll, without which the workbooks' reader does not load."""
    if sys.platform == "win32" and name.endswith((".xlsx", ".ods")):
        pytest.importorskip("python_calamine", exc_type=ImportError)


def write_xlsx(path, **sheets):
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def write_zip(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def gzipped(path):
    packed = path.with_name(f"{path.name}.gz")
    packed.write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()
    return packed


def table_rows():
    return [["time (s)", "ECG (mV)"], *zip(TIMES_S.tolist(), MV.tolist(), strict=True)]


def watch_csv(uv=UV):
    header = f"Name,Zoé Martin\nDate of Birth,1971-02-03\nSample Rate,{FS} hertz\n\nLead,Lead I\nUnit,µV\n\n"
    return header + "".join(f"{value}\n" for value in uv)
