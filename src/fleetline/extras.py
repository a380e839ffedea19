"""Optional dependencies, imported when a feature needs them."""

from importlib import import_module
from typing import Any

from fleetline.errors import MissingExtraError

_EXTRA_OF = {"h5py": "omx", "distributed": "cluster"}


def import_extra(package: str, feature: str) -> Any:
    try:
        return import_module(package)
    except ImportError:
        raise MissingExtraError(feature, _EXTRA_OF[package], package) from None
