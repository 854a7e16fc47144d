"""Read the numbers back from the LaTeX, and redo the arithmetic as a reader with a calculator would."""

import re
from decimal import Decimal

import numpy as np
import pytest
from scipy import stats
from worksheet.test_worksheet_problems import PROBLEMS, latex_of, load, table, tables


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

    matrix, _, multipliers = redo_gauss(table(latex, "scheme"))
    own, size = [*range(count), -1], len(multipliers)
    assert (matrix[np.ix_(own, own)] == symmetric(brackets[:, :-1])).all()
    x, unknowns = np.array([Decimal(0)] * size), table(latex, "unknowns")
    place = last_place([row[2] for row in unknowns])
    for i in reversed(range(size)):
        x[i] = (multipliers[i, :size] @ x - multipliers[i, size]).quantize(place, "ROUND_HALF_UP")
    assert [row[2] for row in unknowns] == list(x[:count])

    _, reduced, multipliers = redo_gauss(tables(latex, "scheme")[-1])
    inverse = symmetric(numbers(table(latex, "inverse"))[:, :size])
    for i, j in zip(*np.triu_indices(size), strict=True):
        exact = int(i == j) / reduced[i, i] + multipliers[i, i + 1 : size] @ inverse[i + 1 :, j]
        assert abs(exact - inverse[i, j]) <= last_place(inverse) / 2

    result = load(tmp_path, problem).adjust()
    assert "units of $10" not in latex
    assert float(table(latex, "corrections")[-1][-1]) == pytest.approx(result.pvv, rel=1e-3)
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
    latex, result = latex_of(tmp_path, "decay"), load(tmp_path, "decay").adjust()
    steps, unknowns = table(latex, "steps"), table(latex, "unknowns")
    assert r"\textbf{step 1}" in latex
    assert [row[1] for row in unknowns] == [90, Decimal("0.4")]
    for row, shown, name in zip(steps, unknowns, "ak", strict=False):
        assert abs(float(shown[-1] - shown[1])) > result.sigmas[name] / 2
        assert abs(row[1] - shown[-1]) <= last_place([row[1]])
        assert float(row[-1]) == pytest.approx(result.values[name], abs=0.01 * result.sigmas[name])
    assert latex.index("% table: scheme") < latex.index("% table: steps") < latex.index("The final check")


@pytest.mark.parametrize("start", ["140", "150.2254"])
def test_the_step_in_full_moves_the_unknowns_even_from_a_start_at_the_result(tmp_path, start):
    text = PROBLEMS["resection"].replace("140", start).replace("220", "220" if start == "140" else "210.4874")
    latex = latex_of(tmp_path, text)
    assert float(table(latex, "brackets")[-1][-4]) > 1.5 * load(tmp_path, text).adjust().pvv
    assert r"by $0.001\,\rho''$" in latex


def test_common_parts_keep_the_numbers_short(tmp_path):
    latex, result = latex_of(tmp_path, "years"), load(tmp_path, "years").adjust()
    assert r"\delta' a = \delta a + 2021\,\delta b" in latex
    assert [row[3] for row in table(latex, "coefficients")[:-1]] == [-2, -1, 0, 3]
    _, common, measured, _, _, adjusted, *_ = table(latex, "corrections")[0]
    assert common + measured == Decimal("5018101.3012")
    assert float(common + adjusted) == pytest.approx(result.values["H"][0], abs=2e-5)
    assert [float(row[3]) / 1000 for row in table(latex, "errors")] == pytest.approx(
        [result.sigmas["a"], result.sigmas["b"]], rel=5e-3
    )
    calculation = latex[latex.index("The linear equations") : latex.index("The final check")]
    assert max(len(each.replace(".", "").lstrip("0")) for each in re.findall(r"\d[\d.]*", calculation)) <= 10


@pytest.mark.parametrize("problem", ["vectors", "flows", "robust"])
def test_the_corrections_by_hand_are_the_engines(tmp_path, problem):
    corrections = [float(row[2]) for row in table(latex_of(tmp_path, problem), "corrections")[:-1]]
    residuals = np.concatenate([np.ravel(each) for each in load(tmp_path, problem).adjust().residuals.values()])
    scale = 1000 if problem == "vectors" else 1
    assert corrections == pytest.approx(scale * residuals[np.isfinite(residuals)], abs=0.03 if scale > 1 else 0.004)


def test_conditions_with_small_corrections_and_no_unit_get_their_scheme(tmp_path):
    text = 'equations = ["complex(a, b)*complex(c, d) = 1 + 1j"]\nobservations = { a = 1.01, b = 0.02, c = 1, d = 1 }'
    corrections = [float(row[2]) / 1000 for row in table(latex_of(tmp_path, text), "corrections")[:-1]]
    assert corrections == pytest.approx(list(load(tmp_path, text).adjust().residuals.values()), abs=1e-4)


def test_a_loss_and_a_bound_are_shown_as_they_ended(tmp_path):
    latex, result = latex_of(tmp_path, "robust"), load(tmp_path, "robust").adjust()
    for _, v, sigma, _, u, factor in table(latex, "final-weights"):
        assert float(u) == pytest.approx(float(v / sigma), abs=1e-3)
        assert float(factor) == pytest.approx(max(0, 1 - (float(u) / 4.685) ** 2) ** 2, abs=2e-4)
    assert table(latex, "coefficients")[3][1] == 0
    assert r"within the bounds has $U_{0} = 0\,\text{mV}$" in latex
    assert "$r = 7 - 2 + 1 = 6$" in latex
    assert float(re.search(r"m_\{0\} = \\sqrt.* = ([\d.]+)\}", latex)[1]) == pytest.approx(result.m0, rel=2e-3)


def test_a_budget_has_degrees_of_freedom_and_a_coverage_factor(tmp_path):
    latex, variance = latex_of(tmp_path, "budget"), 1 + 25 / 3 + 1.5
    dof = variance**2 / (1 / 4 + 1.5**2 / 9)
    assert [row[-1] for row in table(latex, "budget")] == [r"$\infty$", 9, 4, round(dof)]
    assert f"= {stats.t.ppf(0.995, dof):.3f}," in latex
    assert all(each in latex for each in (r"\sigma = 2.5/\sqrt{3}", r"\sigma = 3/\sqrt{6}"))
    assert "$m$" not in latex


BLUNDERS = {
    "years": ("5018101.3071", "5018101.3071\\n2022,5018101.3412\\n2023,5018101.3139", "$H_{4}$"),
    "quadrilateral": ("47 56 13.1", "47 57 13.1", "$a_{7}$"),
}


@pytest.mark.parametrize("problem", BLUNDERS)
def test_blunders_are_listed_and_the_calculation_is_without_them(tmp_path, problem):
    good, bad, label = BLUNDERS[problem]
    text = "sigma0 = 2\n" + PROBLEMS[problem].replace(good, bad)
    cleaned = load(tmp_path, text).adjust().without_blunders()
    found, removed = (latex_of(tmp_path, text, blunders=each) for each in ("find", "remove"))
    assert [table(each, "blunders")[0][-1] for each in (found, removed)] == ["kept", "removed"]
    _, statistic, bound, size, *_ = table(removed, "blunders")[0]
    assert statistic > bound and float(size) == pytest.approx(30 if problem == "years" else 60, rel=0.1)
    assert "A blunder is suspected" in found and "A blunder is suspected" not in removed
    assert f"Removed}} by the search for blunders: {label}, too large by" in removed
    assert label not in [row[0] for row in table(removed, "observations")]
    assert float(table(removed, "corrections")[-1][-1]) == pytest.approx(cleaned.pvv, rel=2e-3)
    assert (r"\nabla" in removed) == (problem == "quadrilateral")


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
