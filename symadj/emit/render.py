"""The one way in which templates are rendered."""

import functools
from pathlib import Path
from typing import Any

import jinja2

from symadj.resources import shipped_folder

TEMPLATES = shipped_folder("templates")


def render(template: str, /, overrides: Path | None = None, **values: Any) -> str:
    """Fill a template. One of the same name in the folder `overrides` comes first."""
    return _environment(overrides, ".tex" in template).get_template(template).render(values)


@functools.lru_cache(maxsize=8)
def _environment(overrides: Path | None, is_latex: bool) -> jinja2.Environment:
    # Jinja's own delimiters all occur in LaTeX.
    marks = ("<%", "%>", "<<", ">>", "<#", "#>") if is_latex else ("{%", "%}", "{{", "}}", "{#", "#}")
    return jinja2.Environment(
        *marks,
        loader=jinja2.FileSystemLoader([overrides, TEMPLATES] if overrides else TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
