"""Read the numbers back from the LaTeX, and redo the arithmetic as a reader with a calculator would."""

import re
from decimal import Decimal

import numpy as np
import pytest
from worksheet.test_worksheet_problems import latex_of, load, table


def numbers(rows, first=1):
    return np.array([[each if isinstance(each, Decimal) else Decimal(0) for each in row[first:]] for row in rows])


def last_place(array):
    return Decimal(1).scaleb(min(each.as_tuple().exponent for each in np.ravel(array)))


def assert_rounds_to(exact, printed):
    assert np.abs(exact - printed).max() <= last_place(printed) / 2


def symmetric(upper):
    return upper + np.triu(upper, 1).T


def redo_gauss(rows):
    """Check every line from those above it. Returns the equations, the reduced rows and the multipliers."""
    given, reduced, multipliers, total = [], [], [], None
    for row, line in zip(rows, numbers(rows), strict=True):
        i, line, check = len(multipliers), line[:-1], line[-1]
        if product := re.match(r"\$\\quad E_\{(\d+),", row[0]):
            k = int(product[1]) - 1
            assert_rounds_to(multipliers[k][i] * reduced[k][i:], line[i:])
            total = total + line
        elif row[-1] is None:
            given.append(total := line)
        else:
            assert check == line[:-1].sum() - line[-1]
            if row[0].startswith("$E"):
                assert_rounds_to(-reduced[i] / reduced[i][i], line)
                multipliers.append(line)
            else:
                assert abs(check) <= 5 * last_place(line)
                assert not given or (line == total).all()
                given = given or [line]
                reduced.append(line)
    matrix = symmetric(np.array(given)[:, :-1])
    assert (matrix.sum(1) == np.array(given)[:, -1]).all()
    return matrix, np.array(reduced), np.array(multipliers)


@pytest.mark.parametrize("problem", ["stadia", "resection", "constrained", "general", "free", "network"])
def test_from_the_coefficients_to_the_unknowns_and_their_errors(tmp_path, problem):
    latex = latex_of(tmp_path, problem)
    *rows, sums = numbers(table(latex, "coefficients"))
    weights, columns = np.array(rows)[:, 0], np.array(rows)[:, 1:]
    count = columns.shape[1] - 2
    assert (columns[:, :-1].sum(1) == columns[:, -1]).all()
    assert (columns.sum(0) == sums[1:]).all()
    brackets = numbers(table(latex, "brackets"))[:, :-2]
    assert_rounds_to(np.triu(((columns.T * weights) @ columns)[:-1]), brackets)

    matrix, reduced, multipliers = redo_gauss(table(latex, "scheme"))
    own, size = [*range(count), -1], len(multipliers)
    assert (matrix[np.ix_(own, own)] == symmetric(brackets[:, :-1])).all()
    x = np.array([Decimal(0)] * size)
    for i in reversed(range(size)):
        x[i] = (multipliers[i, :size] @ x - multipliers[i, size]).quantize(last_place(multipliers), "ROUND_HALF_UP")
    unknowns = table(latex, "unknowns")
    assert [row[2] for row in unknowns] == list(x[:count])

    inverse = symmetric(numbers(table(latex, "inverse"))[:, :size])
    for i, j in zip(*np.triu_indices(size), strict=True):
        exact = int(i == j) / reduced[i, i] + multipliers[i, i + 1 : size] @ inverse[i + 1 :, j]
        assert abs(exact - inverse[i, j]) <= last_place(inverse) / 2

    result = load(tmp_path, problem).adjust()
    assert "units of $10" not in latex
    assert float(reduced[-1, -2]) == pytest.approx(result.pvv, rel=1e-3)
    assert sorted(map(float, np.diag(inverse)[:count])) == pytest.approx(sorted(np.diag(result.cofactors)), rel=4e-3)
    corrections = [float(row[2]) for row in table(latex, "corrections")[:-1]]
    residuals = np.concatenate([np.ravel(each) for each in result.residuals.values()])
    assert corrections == pytest.approx(residuals[np.isfinite(residuals)], abs=0.01 * np.nanmax(np.abs(residuals)))


def test_conditions_from_the_table_to_the_corrections(tmp_path):
    latex = latex_of(tmp_path, "quadrilateral")
    *rows, _, misclosures = numbers(table(latex, "coefficients"))
    q, columns = np.array(rows)[:, 0], np.array(rows)[:, 1:-1]
    assert float(columns[6, 3]) == pytest.approx(-1 / np.tan(np.radians(47 + 56 / 60 + 13.1 / 3600)), abs=1e-3)
    assert list(misclosures[1:4]) == [Decimal("-5.3"), Decimal("-1.4"), Decimal("-3.3")]
    matrix, reduced, _ = redo_gauss(table(latex, "scheme"))
    assert_rounds_to((columns.T * q) @ columns, matrix[:4, :4])
    correlates = np.array([Decimal(re.search(rf"\{{k_\{{{i}\}} = (?:.* = )?([-\d.]+)\}}", latex)[1]) for i in "1234"])
    corrections = numbers(table(latex, "corrections")[:-1])[:, 1]
    assert_rounds_to(q * (columns @ correlates), corrections)
    result = load(tmp_path, "quadrilateral").adjust()
    assert list(map(float, corrections)) == pytest.approx(list(result.residuals.values()), abs=0.005)
    assert float(-reduced[-1, -2]) == pytest.approx(result.pvv, rel=1e-3)
    assert r"\rho''" in latex
    assert float(table(latex, "functions")[-1][-1]) == pytest.approx(result.sigmas["first"], rel=5e-3)


@pytest.mark.parametrize("problem", ["resection", "constrained", "quadrilateral"])
def test_the_square_root_method(tmp_path, problem):
    rows = table(latex_of(tmp_path, problem, scheme="square-root"), "scheme")
    given, roots = numbers(rows[::2])[:, :-1], numbers(rows[1::2])[:, :-1]
    signs = [-1 if "^*" in row[0] else 1 for row in rows[1::2]]
    assert (-1 in signs) == (problem == "constrained")
    for i in range(len(roots) - 1):
        rest = signs[i] * (given[i] - sum(signs[k] * roots[k, i] * roots[k] for k in range(i)))
        assert abs(rest[i].sqrt() - roots[i, i]) <= last_place(roots[i]) / 2
        assert_rounds_to(rest[i + 1 :] / roots[i, i], roots[i, i + 1 :])
    assert abs(float(roots[-1, -2])) == pytest.approx(load(tmp_path, problem).adjust().pvv, rel=1e-3)


def test_successive_approximation(tmp_path):
    latex = latex_of(tmp_path, "stadia", scheme="successive")
    matrix = symmetric(numbers(table(latex, "brackets"))[:, :3])
    first, *steps = table(latex, "approximations")
    remainders, totals = np.array(first[3:5]), [0, 0]
    assert list(remainders) == list(matrix[2, :2])
    for _, name, change, *rest in steps:
        i = int("k" in name)
        assert abs(remainders[i] / matrix[i, i] - change) <= last_place([change]) / 2
        assert np.abs(remainders - change * matrix[i, :2] - rest[:2]).max() <= last_place(matrix) / 2
        remainders, totals[i] = np.array(rest[:2]), totals[i] + change
    values = load(tmp_path, "stadia").adjust().values
    assert list(map(float, totals)) == pytest.approx([values["c"] - 0.37, values["k"] - 99.2], abs=5e-4)


def test_successive_approximation_gives_way_under_constraints(tmp_path):
    assert "so elimination takes its place" in latex_of(tmp_path, "constrained", scheme="successive")


@pytest.mark.parametrize(("problem", "name"), [("propagation", "a"), ("general", "top"), ("constrained", "total")])
def test_a_function_gets_the_engines_standard_error(tmp_path, problem, name):
    printed = table(latex_of(tmp_path, problem), "functions")[-1][-1]
    assert float(printed) == pytest.approx(load(tmp_path, problem).adjust().sigmas[name], rel=6e-3)


def test_the_step_in_full_is_named_and_the_rest_are_tabled(tmp_path):
    latex = latex_of(tmp_path, "resection")
    steps = table(latex, "steps")
    assert rf"\textbf{{step {len(steps[0]) - 2}}}" in latex
    assert float(steps[2][-1]) == pytest.approx(load(tmp_path, "resection").adjust().values["x"], abs=2e-4)
    assert r"\frac{\rho''}{1000}" in latex


def curve(xs, equation, unknowns):
    rows = "\\n".join(f"{x},{(x * 7) % 5 / 10 + x / 3:.2f}" for x in xs)
    head = f"unknowns = {{ {unknowns} }}\n[tables.t]\nobservations.y = {{}}\n"
    return f'{head}equations = ["{equation}"]\ndata = "x,y\\n{rows}"'


def test_an_ill_conditioned_problem_gets_a_summary_and_says_why(tmp_path):
    latex = latex_of(tmp_path, curve(range(2001, 2009), "y = a + b*x + c*x^2 + d*x^3", "a={},b={},c={},d={}"))
    assert "ill-conditioned that even" in latex
    assert "% table: scheme" not in latex


def test_a_large_problem_gets_a_summary_and_says_why(tmp_path):
    latex = latex_of(tmp_path, curve(range(3000), "y = a + b*x", "a={},b={}"))
    assert "rows by hand" in latex
    assert len(table(latex, "observations")) == 20
    assert len(latex) < 60_000
