"""Loads the library of Lab Streaming Layer (LSL), for the inlet and for the outlet."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from drivers.extras import import_extra
from drivers.source import SourceError

_CONFIG_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
_FATAL_ERRORS_ONLY = "[log]\nlevel = -3\n"


def import_pylsl() -> Any:
    try:
        return import_extra("pylsl", "Lab Streaming Layer")
    except SourceError as error:
        if isinstance(error.__cause__, RuntimeError):  # some systems' pylsl comes without its library
            raise SourceError(
                "pylsl cannot load liblsl: conda install -c conda-forge liblsl, or set PYLSL_LIB to its file"
            ) from error
        raise


def silence_log() -> None:
    """Keeps liblsl's log off the terminal. It must come before any other use of the library.

    liblsl takes all its settings from one place. So a user's own file, which may confine the streams, is
    left to decide.
    """
    pylsl = import_pylsl()
    # Unlike pathlib, os.path gives up quietly on a folder that is closed, or on a user with no home.
    paths = (os.path.expanduser(Path(name)) for name in _CONFIG_FILES)  # noqa: PTH111
    if "LSLAPICFG" not in os.environ and not any(map(os.path.exists, paths)):
        with suppress(AttributeError, NotImplementedError):  # before liblsl 1.17.7
            pylsl.set_config_content(_FATAL_ERRORS_ONLY)
