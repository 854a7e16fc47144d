"""Rows of totals and statistics, which would pass for more measurements."""

import re
import statistics
from collections.abc import Callable, Sequence
from contextlib import suppress

from symadj.runtime.errors import InputError, listing

ROWS_CHECKED = 2000  # at the top of a table, for statistics of the rows above
FOOTER_ROWS = 20
_MOST_LABELS = 20

_SUMS = "totals?|sum|summe|gesamt|suma|razem|celkem|итого|[σ∑]"
_MEANS = "mean|average|avg|mittelwert|moyenne|promedio|średnia|průměr|среднее"
_SPREADS = r"(?:standard|std?)[._ ]*(?:dev(?:iation)?|err(?:or)?)|standardabweichung|stabw"
_PREFIX = "(?:(?:grand|sub|overall|weighted|arithmetic|sample)[- ]?)?"
_ENDING = r"(?: values?)?(?: ?[(\[].*[)\]])?[.:]*"
# The words that are not in `_SURE` may as well be keys: SD is a state, and Max a person.
_STATISTICS: dict[str, list[Callable[[list[float]], float]]] = {
    f"{_SUMS}|totale|somme": [sum],
    f"{_MEANS}|media|mittel|ø": [statistics.fmean],
    "median": [statistics.median],
    "min(?:imum)?": [min],
    "max(?:imum)?": [max],
    "range": [lambda values: max(values) - min(values)],
    "n|count": [len],
    "var(?:iance)?": [statistics.variance, statistics.pvariance],
    f"{_SPREADS}|s\\.?d|std|sem?|sigma": [
        statistics.stdev,
        statistics.pstdev,
        lambda values: statistics.stdev(values) / len(values) ** 0.5,
    ],
}
_SURE = re.compile(f"{_PREFIX}(?:{_SUMS}|{_MEANS}|{_SPREADS}){_ENDING}")
_POSSIBLE = re.compile(rf"{_PREFIX}(?:{'|'.join(_STATISTICS)}|cv|rsd|rms)(?!\w)")


def refuse_statistics(columns: Sequence[Sequence[str]], origin: str) -> None:
    """Refuse a row whose label names a statistic, if its numbers are that statistic of the rows above."""
    labelled = sorted(
        (row, cell)
        for column in columns
        for row, cell in enumerate(column[:ROWS_CHECKED])
        if row > 1 and cell[:1] > "9" and _POSSIBLE.match(cell.casefold())
    )
    for row, label in labelled[:_MOST_LABELS]:
        functions = [
            function
            for words, own in _STATISTICS.items()
            if re.match(rf"{_PREFIX}(?:{words})(?!\w)", label.casefold())
            for function in own
        ]
        verdicts = [
            any(_shows(column[row], function, above) for function in functions)
            for column in columns
            if _numbers(column[row : row + 1]) and len(set(above := _numbers(column[:row]))) > 1
        ]
        # A key may be the least or the greatest by chance, but hardly in every column.
        if verdicts and (all(verdicts) or (_SURE.match(label.casefold()) and 2 * sum(verdicts) >= len(verdicts))):
            raise _summary_error(origin, row + 1, [label])


def refuse_footer(last_rows: Sequence[Sequence[str]], length: int, origin: str) -> None:
    """Refuse a table of this length that ends in labels of statistics, whatever their numbers."""
    labels: list[str] = []
    for row in reversed(last_rows):
        label = next(filter(None, row), "")
        if len(labels) + 1 == length or not _POSSIBLE.match(label.casefold()):
            break
        labels.insert(0, label)
    if any(_SURE.fullmatch(label.casefold()) for label in labels):
        raise _summary_error(origin, length - len(labels) + 1, labels)


def _numbers(cells: Sequence[str]) -> list[float]:
    numbers = []
    for cell in cells:
        with suppress(ValueError):
            numbers.append(float(cell.replace(",", ".").replace("−", "-")))
    return [each for each in numbers if abs(each) < 1e100]


def _shows(cell: str, statistic: Callable[[list[float]], float], values: list[float]) -> bool:
    """Whether the cell is the statistic, to the last digit that it has."""
    (shown,), digits = _numbers([cell]), re.search("[.,]([0-9]*)$", cell)
    rounding = 0.5 * 0.1 ** len(digits[1]) if digits else 1e-3 * abs(shown)
    return abs(shown - statistic(values)) <= rounding + 1e-12 * abs(shown)


def _summary_error(origin: str, number: int, labels: list[str]) -> InputError:
    return InputError(
        f"{origin}, row {number}: {listing([repr(each[:60]) for each in labels])} look{'s' * (len(labels) == 1)} like"
        " a summary of the rows above. Delete such rows or put '# ' before them. If they are data, rename them."
    )
