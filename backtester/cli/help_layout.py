"""How a command's `--help` is laid out: plain names for its arguments, and its flags in sections."""

import re
from typing import Any

from typer.core import TyperCommand


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (each for each in self.get_params(ctx) if each.param_type_name == "argument")
        return ["[OPTIONS]", *(str(argument.metavar) for argument in arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for each in self.get_params(ctx):
            if (record := each.get_help_record(ctx)) is None:
                continue
            if each.param_type_name == "argument":
                sections["Arguments"].append((str(each.metavar), record[1]))
            else:
                sections.setdefault(getattr(each, "rich_help_panel", None) or "Options", []).append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


def with_example_unwrapped(text: str) -> str:
    """An example gets a line of its own, so that it can be copied. Click leaves what follows \\b alone."""
    return re.sub(r"^Example: ", "\b\nExample:\n", text, flags=re.MULTILINE)
