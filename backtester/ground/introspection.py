"""What `help`, `dir` and `inspect.signature` show of a settings class: its keys, and not its validation."""

import ast
import dataclasses
import functools
import inspect
import itertools
import sys
import textwrap
import types
from abc import ABCMeta
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal, Protocol, Union, get_args, get_origin

_EXAMPLES = "\nExamples\n--------\n"
_MACHINERY = (
    "__pydantic",
    "__is_pydantic",
    "__dataclass_",
    "__signature__",
    "__annotations__",
    "__match_args__",
)

if TYPE_CHECKING:
    _Meta = ABCMeta
else:
    _Meta = type(Protocol)  # an ABCMeta, so a user's subclass may also derive from an ABC or a protocol


class SettingsMeta(_Meta):
    """The metaclass of the public settings classes. `help` prints whatever `dir` lists."""

    _is_protocol = False

    def __dir__(cls) -> list[str]:
        return without_machinery(super().__dir__())


def without_machinery(names: Iterable[str]) -> list[str]:
    return [name for name in names if not name.startswith(_MACHINERY)]


def present(cls: Any) -> None:
    """Give a settings class a plain signature and, if its docstring has examples, a section on its keys."""
    keys = [
        key.replace(annotation=_bare(key.annotation)) for key in inspect.signature(cls).parameters.values()
    ]
    cls.__signature__ = inspect.Signature(keys)
    itself = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    cls.__init__.__signature__ = inspect.Signature([itself, *keys])
    cls.__dir__ = _instance_names
    if "Parameters\n" not in (cls.__doc__ or ""):
        document_keys(cls, cls, "Parameters")


def document_keys(public: Any, cls: type, heading: str) -> None:
    """Put a section on the keys of a settings class before the examples in a docstring, if it has any."""
    text, found, examples = inspect.cleandoc(public.__doc__ or "").partition(_EXAMPLES)
    if found:
        public.__doc__ = f"{text}\n{heading}\n{'-' * len(heading)}\n{_parameters(cls)}{found}{examples}"


def meanings(cls: type) -> dict[str, str]:
    """The string under each field, inherited ones too, which pydantic does not collect."""
    found: dict[str, str] = {}
    for parent in reversed(cls.__mro__):
        if "__dataclass_fields__" in vars(parent):
            found |= _meanings_in(parent.__module__).get(parent.__name__, {})
    return found


@functools.cache
def _meanings_in(module: str) -> dict[str, dict[str, str]]:
    try:
        body = ast.parse(inspect.getsource(sys.modules[module])).body
    except (KeyError, OSError, TypeError):
        return {}
    found: dict[str, dict[str, str]] = {}
    for cls in (node for node in body if isinstance(node, ast.ClassDef)):
        for field, below in itertools.pairwise(cls.body):
            match field, below:
                case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                    found.setdefault(cls.name, {})[key] = " ".join(text.split())
    return found


def _instance_names(self: object) -> list[str]:
    return without_machinery(object.__dir__(self))


def _parameters(cls: Any) -> str:
    """The class's own keys come first, and those that it shares with the most other classes last."""
    fields, meaning = {field.name: field for field in dataclasses.fields(cls) if field.init}, meanings(cls)
    declared = (key for parent in cls.__mro__ for key in inspect.get_annotations(parent) if key in fields)
    text = ""
    for key in dict.fromkeys(declared):
        field = fields[key]
        text += f"{key} : {_in_words(_choices(field.type) or _bare(field.type))}{_default_in_words(field)}\n"
        text += "".join(f"    {line}\n" for line in textwrap.wrap(meaning.get(key, ""), 100))
    return text


def _default_in_words(field: dataclasses.Field) -> str:
    default = field.default
    if field.default_factory is not dataclasses.MISSING:
        # Making any other default, such as a model, would import it.
        default = field.default_factory() if get_origin(_bare(field.type)) in (list, dict) else None
    if default is dataclasses.MISSING:
        return ""
    return ", optional" if default is None else f", default {default!r}".replace("'", '"')


def _bare(annotation: Any) -> Any:
    """The type without the validators and bounds that are attached to it or to its parts."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _bare(parts[0])
    if origin in (Union, types.UnionType):
        return functools.reduce(lambda one, other: one | other, map(_bare, parts))
    if isinstance(annotation, types.GenericAlias) and not any(isinstance(part, list) for part in parts):
        return types.GenericAlias(origin, tuple(map(_bare, parts)))  # type: ignore[arg-type]
    return annotation


def _choices(annotation: Any) -> Any:
    """A `Literal` of the names in a registry, if the key takes one of those."""
    for part in getattr(annotation, "__metadata__", ()):
        if names := (getattr(part, "json_schema_extra", None) or {}).get("enum"):
            return Literal[tuple(names)]
    return None


def _in_words(annotation: Any) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (Union, types.UnionType):
        return " or ".join(_in_words(part) for part in parts if part is not types.NoneType)
    if origin is Literal:
        return "{" + ", ".join(map(repr, parts)).replace("'", '"') + "}"
    if origin in (list, tuple, dict):
        return f"{origin.__name__}[{', '.join(map(_in_words, parts))}]"
    return "..." if annotation is ... else getattr(annotation, "__name__", "object")
