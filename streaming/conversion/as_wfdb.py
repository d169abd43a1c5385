"""A WFDB record, on the same scales as a stored run's."""

import re
from pathlib import Path

from drivers.source import Samples
from streaming.conversion.writer import Layout, Writer
from streaming.outputs.recorder.signals import SignalWriter


class WfdbWriter(Writer):
    def __init__(self, path: Path, layout: Layout) -> None:
        super().__init__(path, layout)
        self._record = SignalWriter(path.parent, path.stem, layout.fs, layout.channels, layout.started)

    @staticmethod
    def files(path: Path) -> list[Path]:
        if not re.fullmatch(r"[-\w]+", path.stem, re.ASCII):
            raise ValueError(f"a WFDB record cannot be named '{path.stem}'; use only A to Z, digits, _ and -")
        return [path.with_suffix(".hea"), path.with_suffix(".dat")]

    def append(self, samples: Samples) -> None:
        self._record.append(samples)

    def finish(self) -> None:
        self.warnings += self._record.losses().values()

    def close(self) -> None:
        self._record.close()
