"""The classes and functions that a user may import or is handed, and their public members."""

import functools
import importlib
import inspect

from backtester.models import fit
from backtester.models.forecast import Forecast, PortfolioForecast, Portfolios
from tests.promises.surface import INTERNAL, PACKAGES

_FIT = inspect.get_annotations(fit)["return"]
# A user receives these and never calls their constructors.
HANDED_OUT = (_FIT, inspect.get_annotations(_FIT.forecast)["return"], Forecast, Portfolios, PortfolioForecast)


def public_objects():
    modules = map(importlib.import_module, PACKAGES)
    exported = [getattr(module, name) for module in modules for name in module.__all__]
    return list(dict.fromkeys([*exported, *HANDED_OUT]))


def public_members(cls):
    """Methods and properties by name, inherited ones too."""
    ours = [parent for parent in reversed(cls.__mro__) if parent.__module__.split(".")[0] in PACKAGES]
    return {
        name: member
        for parent in ours
        for name, member in vars(parent).items()
        if not name.startswith("_") and name not in INTERNAL
        if inspect.isfunction(member) or isinstance(member, property | functools.cached_property)
    }
