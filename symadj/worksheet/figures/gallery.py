"""All figures of an adjustment, and which of them is the main one."""

from collections.abc import Iterator

from symadj.worksheet.figures.fitted_curves import fit_figures
from symadj.worksheet.figures.plots import budget_figures, residual_figures
from symadj.worksheet.figures.sketches import network_figures, single_ellipses
from symadj.worksheet.hand.findings import Findings
from symadj.worksheet.sections.sheet import Worksheet
from symadj.worksheet.typesetting.document import Figure


class Gallery:
    """Each figure is given once: as the main one, with the results, or with the ellipses."""

    def __init__(self, sheet: Worksheet, findings: Findings) -> None:
        networks, singles = list(network_figures(sheet, findings)), list(single_ellipses(sheet, findings))
        fits = list(fit_figures(sheet, findings))
        plotted = {name for name, _ in fits if name}
        self._ellipses = [*networks, *singles]
        self._others = [*(figure for _, figure in fits), *residual_figures(sheet, findings, plotted)]
        ranked = [*networks, *self._others[: len(fits)], *singles, *self._others]
        self._main = ranked[:1] or list(budget_figures(sheet, findings))

    def main(self) -> list[Figure]:
        """One, or none where there is nothing to draw."""
        return self._main

    def others(self) -> Iterator[Figure]:
        return (each for each in self._others if each is not self._main[0])

    def ellipses(self) -> Iterator[Figure]:
        return (each for each in self._ellipses if each is not self._main[0])
