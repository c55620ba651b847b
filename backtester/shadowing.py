"""Notice a user's file that hides one of our packages. This imports none, as any may be hidden."""

import importlib.util
import sys
import warnings
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[1]


def hidden(package: str) -> str | None:
    """What to tell the user if `import package` would find something other than ours."""
    if (module := sys.modules.get(package)) is not None:
        origin = getattr(module, "__file__", None)
    else:
        origin = getattr(importlib.util.find_spec(package), "origin", None)
    if origin is None or Path(origin).resolve().parent == _ROOT / package:
        return None
    place = Path(origin).parent if Path(origin).name == "__init__.py" else Path(origin)
    return (
        f"{place} shadows the backtester's own package '{package}', because Python looks in a script's "
        f"folder first. Rename it, say to my_{place.name}, or use the `backtester` command."
    )


def check_on_import() -> None:
    """A failing `from strategies import Fixed` never reaches our code, so the cause is told here."""
    as_command = sys.argv[:1] == ["-m"] and "backtester" in sys.orig_argv
    if as_command and Path(sys.path[0]) == Path.cwd() != _ROOT:
        # `python -m backtester` then finds what the `backtester` command finds.
        sys.path.append(sys.path.pop(0))
    if message := hidden("data_feeds"):
        raise ImportError(message)
    if message := hidden("strategies"):
        warnings.warn(f"The built-in rules cannot be used: {message}", stacklevel=3)
