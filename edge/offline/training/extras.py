"""Training needs libraries that a nacelle does not."""

from importlib.util import find_spec

from firmware_io.errors import InputError

_PACKAGES = {"torch": "PyTorch", "sklearn": "scikit-learn"}


def require_training_extra(*modules: str) -> None:
    """Call before importing `torch` or `sklearn`, and before any slow work."""
    missing = [_PACKAGES[module] for module in modules if not _installed(module)]
    if missing:
        raise InputError(f"training needs {' and '.join(missing)}: pip install 'rotorwatch[train]'")


def _installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ImportError:
        return False
