"""Checked entanglement tests for covariance matrices.

The public interface is `__all__`, and the modules `states`, `testing` and `plots`. The names are
listed in `__init__.pyi`, and each is imported when it is first used.
"""

import lazy_loader

__getattr__, _, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("__version__", "errors", "testing")]


def __dir__() -> list[str]:
    return sorted({*globals(), *_names})
