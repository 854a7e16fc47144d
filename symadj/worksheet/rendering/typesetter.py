"""Turn a .tex file into a PDF with whichever engine is installed, with shell escape off."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from symadj.host.files import cleaning_up_on_termination
from symadj.runtime.errors import InputError
from symadj.worksheet.rendering.escaping import needs_unicode_fonts

DEBIAN_PACKAGES = (
    "texlive-latex-recommended texlive-luatex texlive-pictures texlive-fonts-recommended lmodern fonts-cmu latexmk"
)
MOST_RUNS, MOST_SECONDS = 4, 600


class Typeset(NamedTuple):
    pdf: bytes
    log: str


def engine_for(latex: str) -> str | None:
    """pdflatex is the quickest, but has no fonts for Greek or Cyrillic text, nor for rarer letters."""
    is_latin = not needs_unicode_fonts(latex) and not re.search(r"\\symadjchar\{[0-9A-F]", latex)
    engines = ["pdflatex", "lualatex", "xelatex"] if is_latin else ["lualatex", "xelatex"]
    return next(filter(shutil.which, engines), None)


def typeset(latex: str, kept: Path, engine: str | None = None) -> Typeset:
    """`kept` is where the source has been saved, for messages."""
    engine = engine or engine_for(latex)
    if engine is None:
        raise InputError(
            f"no TeX engine that can set this text was found, so only {kept} was written. Install TeX Live or"
            " MiKTeX with"
            f" lualatex and the CMU fonts; on Debian or Ubuntu: apt install {DEBIAN_PACKAGES}"
        )
    command = [engine, "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", "worksheet.tex"]
    # It may write only inside its own folder.
    environment = os.environ | {"openout_any": "p", "max_print_line": "1000"}
    with cleaning_up_on_termination(), tempfile.TemporaryDirectory(prefix="symadj-") as name:
        folder = Path(name)
        (folder / "worksheet.tex").write_text(latex, "utf-8")
        for _ in range(MOST_RUNS):
            try:
                run = subprocess.run(
                    command,
                    cwd=folder,
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    timeout=MOST_SECONDS,
                )
            except (OSError, subprocess.TimeoutExpired) as error:
                raise InputError(f"{engine} did not finish ({error}). Compile {kept} by hand.") from None
            log_file = folder / "worksheet.log"
            log = (log_file.read_bytes() if log_file.exists() else run.stdout + run.stderr).decode(errors="replace")
            if run.returncode or not (folder / "worksheet.pdf").exists():
                errors = [line for line in log.splitlines() if line.startswith("!")] or ["It gave no reason."]
                raise InputError(
                    f"{engine} could not set {kept}: {errors[0].removeprefix('! ')} Check your own templates"
                    " and 'latex'"
                    f" attributes, and that these packages or their like are installed: {DEBIAN_PACKAGES}"
                )
            if "Rerun" not in log:
                break
        return Typeset((folder / "worksheet.pdf").read_bytes(), log)
