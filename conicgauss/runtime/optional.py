"""Optional dependencies."""

from importlib import import_module
from types import ModuleType

from conicgauss.errors import MissingDependencyError


def require(module: str, extra: str, purpose: str, package: str | None = None) -> ModuleType:
    """Import `module`, or say in one line which extra provides it. `package` is pip's name."""
    top = module.split(".")[0]
    package = package or top
    try:
        return import_module(module)
    except MemoryError:
        raise
    except Exception as error:
        if not isinstance(error, ModuleNotFoundError) or error.name not in (top, module):
            raise MissingDependencyError(
                f"{purpose} needs the package {package}, which is installed but fails on import "
                f"({type(error).__name__}: {error}); try `pip install --upgrade {package}`"
            ) from error
        raise MissingDependencyError(
            f"{purpose} needs the package {package}: install the extra conicgauss[{extra}], "
            f"or run `pip install {package}`"
        ) from error
