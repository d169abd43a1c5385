"""Which release this is."""

from importlib import metadata


def version() -> str:
    try:
        return metadata.version("ecgstream")
    except metadata.PackageNotFoundError:  # run from a checkout that was never installed
        return "unknown"
