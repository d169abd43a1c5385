"""Taking a WFDB record, which is several files, out of an archive."""

from collections.abc import Callable
from pathlib import Path, PureWindowsPath

from drivers.files.wfdb_header import read_header


def fetch_record(header_name: str, fetch: Callable[[str], Path | None]) -> None:
    """Calls `fetch` once for a header, and for each file that it needs. A file that is not there is None."""
    wanted, seen = [header_name], {header_name}
    while wanted:
        if (path := fetch(wanted.pop())) and path.suffix.lower() == ".hea":
            header = read_header(path)
            named = [s.file_name for s in header.signals] + [f"{name}.hea" for name, _ in header.segments]
            new = {PureWindowsPath(name).name for name in named} - seen
            wanted += new
            seen |= new
