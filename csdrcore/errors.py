"""Every error and warning that a caller can cause."""

import importlib
from types import ModuleType


class CsdrError(Exception):
    """The base of every error that a caller can cause."""


class InputError(CsdrError, ValueError):
    """A bad argument or file. The message names the argument, or the file and the place in it."""


class MemoryLimitError(CsdrError, MemoryError):
    """The solve was refused because it would need more memory than allowed."""


class MissingExtraError(CsdrError, ImportError):
    """An optional package is needed and not installed."""


class CsdrWarning(UserWarning):
    """Part of the input is not modelled, or not as its source would. The message says what that means."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'this needs the package {module.partition(".")[0]}: in csdrcore\'s folder, run pip install ".[{extra}]"'
        ) from error
