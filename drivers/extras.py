"""Libraries that few users need, and that a plain install therefore leaves out."""

from importlib import import_module
from types import ModuleType

from drivers.source import SourceError


def import_extra(module: str, purpose: str, package: str | None = None) -> ModuleType:
    """The module, or else a SourceError of one line that says how to get it.

    `purpose` is the subject of that line, such as "a Polar H10". `package` is the name that pip knows, if it
    is not the module's.
    """
    top = module.partition(".")[0]
    package = package or top
    try:
        return import_module(module)
    except (ImportError, OSError, RuntimeError) as error:  # the last two: it cannot load its native library
        if isinstance(error, ModuleNotFoundError) and error.name == top:
            need = f"a library that is not installed: pip install {package}"
        else:
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            need = f"{package}, which is installed but does not load: {cause}"
        raise SourceError(f"{purpose} needs {need}") from error
