"""An adjustment's main figure alone."""

from collections.abc import Sequence
from pathlib import Path

from symadj.host.files import write_output
from symadj.report.adjustment import Adjustment
from symadj.runtime.errors import InputError
from symadj.worksheet.figures.gallery import Gallery
from symadj.worksheet.hand.blunder_free import as_ordinary
from symadj.worksheet.hand.decimals import hand_arithmetic
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.options import Options
from symadj.worksheet.rendering.svg import svg
from symadj.worksheet.sections.sheet import Worksheet


def write_plot(adjustment: Adjustment, path: Path, inputs: Sequence[Path]) -> None:
    if path.suffix.lower() != ".svg":
        raise InputError(f"{path}: a plot is written as SVG. Use the ending .svg.")
    with hand_arithmetic():
        findings = Findings(as_ordinary(adjustment))
        figures = Gallery(Worksheet(findings.model, findings.given, Options()), findings).main()
    if not figures:
        raise InputError(
            f"{path}: there is nothing to plot, since the problem has no curve, ellipse, corrections or error budget."
            " Leave out --plot."
        )
    write_output(path, svg(figures[0], Options(), stands_alone=True), inputs)
