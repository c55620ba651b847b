"""What a model was made with, and whether two models may share their fits."""

import contextlib
import hashlib
import inspect
from collections.abc import Hashable
from typing import Any

from backtester.ground.settings import keys_of
from backtester.models.risk_model import DriverOptions, RiskModel


def arguments_of(model: RiskModel) -> dict[str, Any]:
    """The constructor's arguments with their defaults, and the driver's options."""
    options = {key: getattr(model, key) for key in keys_of(DriverOptions)}
    if _is_settings(model):
        return {key: getattr(model, key) for key in keys_of(model)} | options
    # A public name could collide with an attribute of a user's model.
    arguments, keys = model._given  # noqa: SLF001
    signature = inspect.signature(type(model).__init__)
    bound = signature.bind_partial(model, *arguments, **keys)
    bound.apply_defaults()
    named: dict[str, Any] = {}
    for key, value in list(bound.arguments.items())[1:]:
        if signature.parameters[key].kind is inspect.Parameter.VAR_KEYWORD:
            named |= value
        elif signature.parameters[key].kind is not inspect.Parameter.VAR_POSITIONAL or value:
            named[key] = value
    return named | options


def identity_of(model: RiskModel) -> Hashable:
    """Equal for models that may share their fits: one class, and the same content but for `calibrate`."""
    plain = model.with_options(calibrate=False)
    arguments = arguments_of(plain)
    if _is_settings(plain) and vars(plain).keys() <= arguments.keys() and not getattr(plain, "__slots__", ()):
        with contextlib.suppress(TypeError):  # a key that cannot be hashed
            hash(identity := (type(plain), *arguments.items()))
            return identity
    import cloudpickle

    object.__setattr__(plain, "_given", arguments)
    try:
        return id(type(model)), hashlib.sha256(cloudpickle.dumps(plain)).digest()
    except Exception:  # a user's model may hold anything, an open file or a lock included
        return id(model)


def _is_settings(model: RiskModel) -> bool:
    return hasattr(model, "__pydantic_fields__")
