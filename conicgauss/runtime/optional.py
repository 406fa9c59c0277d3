"""Optional dependencies."""

from importlib import import_module
from types import ModuleType

from conicgauss.errors import MissingDependencyError


def require(module: str, extra: str, purpose: str, package: str | None = None) -> ModuleType:
    """Import `module`, or say in one line which extra provides it. `package` is pip's name."""
    try:
        return import_module(module)
    except ImportError as error:
        package = package or module.split(".")[0]
        raise MissingDependencyError(
            f"{purpose} needs the package {package}: install the extra conicgauss[{extra}], "
            f"or run `pip install {package}`"
        ) from error
