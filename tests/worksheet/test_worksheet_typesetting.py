"""Options, users' text, and compilation."""

import re
import shutil

import pytest
from worksheet.test_worksheet_problems import PROBLEMS, latex_of, load, table

from symadj.cli import main
from symadj.declare.language.units import UNITS, unit_named
from symadj.emit.render import TEMPLATES
from symadj.runtime.errors import InputError
from symadj.worksheet.display import problem_markdown
from symadj.worksheet.hand.decimals import finished, in_unit
from symadj.worksheet.rendering.breaking import breakable
from symadj.worksheet.rendering.typesetter import typeset
from symadj.worksheet.typesetting.symbols import Names, glimpse
from symadj.worksheet.typesetting.unit_marks import unit_latex
from symadj.worksheet.typesetting.vetting import vetted


def needs(engine):
    return pytest.mark.skipif(not shutil.which(engine), reason=f"{engine} is not installed")


def assert_sets_cleanly(latex, folder, engine):
    log = typeset(latex, folder / "sheet.tex", engine).log
    assert "Missing character" not in log
    assert all(float(each) <= 5 for each in re.findall(r"Overfull \\[hv]box \(([\d.]+)pt", log))


@pytest.mark.parametrize(
    ("problem", "engine", "options"),
    [
        pytest.param("markup", "lualatex", {}, marks=needs("lualatex")),
        pytest.param("network", "pdflatex", {"decimal_comma": True}, marks=needs("pdflatex")),
        pytest.param("quadrilateral", "pdflatex", {"scheme": "square-root"}, marks=needs("pdflatex")),
        pytest.param("general", "pdflatex", {"notation": "matrices"}, marks=needs("pdflatex")),
        pytest.param("vectors", "pdflatex", {}, marks=needs("pdflatex")),
        pytest.param("robust", "pdflatex", {}, marks=needs("pdflatex")),
        pytest.param("symbolic", "pdflatex", {}, marks=needs("pdflatex")),
    ],
)
def test_it_compiles_with_no_missing_character_and_no_overfull_line(tmp_path, problem, engine, options):
    assert_sets_cleanly(latex_of(tmp_path, problem, **options), tmp_path, engine)


@needs("pdflatex")
def test_two_fragments_fit_a_plain_article(tmp_path):
    fragment = latex_of(tmp_path, "resection", fragment=True)
    assert "documentclass" not in fragment
    preamble = r"\documentclass{article}\usepackage{amsmath,amssymb,array,booktabs,longtable,tikz}\begin{document}"
    assert_sets_cleanly(f"{preamble}\n{fragment}{fragment}\\end{{document}}", tmp_path, "pdflatex")


@needs("pdflatex")
def test_the_command_writes_a_pdf_and_its_exercise(tmp_path):
    load(tmp_path, "stadia")
    assert main(["worksheet", str(tmp_path / "problem.toml"), "-o", str(tmp_path / "out.pdf"), "--exercise"]) == 0
    assert sorted(each.name for each in tmp_path.glob("out*")) == ["out-exercise.pdf", "out.pdf"]
    assert (tmp_path / "out.pdf").read_bytes().startswith(b"%PDF")


def test_without_an_engine_the_source_is_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="texlive-luatex"):
        load(tmp_path, "stadia").worksheet(tmp_path / "out.pdf")
    assert [each.name for each in tmp_path.glob("out*")] == ["out.tex"]


def test_an_exercise_keeps_the_data_and_gives_nothing_away(tmp_path):
    solved = latex_of(tmp_path, "stadia", exercise=True)
    exercise = (tmp_path / "sheet-exercise.tex").read_text("utf-8")
    assert table(exercise, "data") == table(solved, "data")
    assert len(table(exercise, "scheme")) == len(table(solved, "scheme"))
    for answer in ("99.268", "0.409", "0.0922", "4.2703", "0.0340", "nothing is suspect", "symadj curve]"):
        assert answer in solved
        assert answer not in exercise


def test_an_exercise_has_no_heading_over_nothing(tmp_path):
    assert "good enough?" in latex_of(tmp_path, "resection", exercise=True)
    assert "good enough?" not in (tmp_path / "sheet-exercise.tex").read_text("utf-8")


def test_a_decimal_comma_reaches_every_number_but_no_text(tmp_path):
    latex = latex_of(tmp_path, 'source = "No. 1.5"\n' + PROBLEMS["resection"], decimal_comma=True)
    assert "No. 1.5" in latex
    assert "25{,}0''" in latex
    body = latex.partition(r"\symadjsection{The problem}")[2]
    assert not re.search(r"\d\.\d", re.sub(r"\\draw.*|\\node.*? at \(.*?\)|\\midrule.*", "", body))


@needs("pdflatex")
def test_a_style_sheet_that_lacks_the_finer_styles_still_serves(tmp_path):
    own = (TEMPLATES / "worksheet-style.tex.j2").read_text()
    (tmp_path / "worksheet-style.tex.j2").write_text(re.sub(r"  symadj (band|suspect)/.*\n", "", own))
    latex = latex_of(tmp_path, "stadia", templates=tmp_path)
    assert "band/.style" not in latex and "symadj band" in latex
    assert_sets_cleanly(latex, tmp_path, "pdflatex")


def test_users_templates_come_first(tmp_path):
    (tmp_path / "worksheet.tex.j2").write_text('Ours: << title >>\n<% include "worksheet-body.tex.j2" %>')
    assert latex_of(tmp_path, "stadia", templates=tmp_path).startswith("Ours: Constants of a stadia")


@pytest.mark.parametrize("template", ["<% if %>", "<< misspelt >>"])
def test_a_faulty_template_is_bad_input(tmp_path, template):
    (tmp_path / "worksheet-table.tex.j2").write_text(template)
    with pytest.raises(InputError, match="own template"):
        latex_of(tmp_path, "stadia", templates=tmp_path)


@pytest.mark.parametrize(
    ("name", "options", "remedy"),
    [
        ("out.doc", {}, ".tex or .pdf"),
        ("out.pdf", {"fragment": True}, "no preamble"),
        ("out.tex", {"scheme": "gaus"}, "Did you mean 'gauss'"),
        ("out.tex", {"templates": "absent"}, "not a folder"),
        ("out.html", {"blunders": "drop"}, "find, remove"),
        ("out.html", {"blunders": "find"}, "Give it data"),
        ("out.tex", {"exercise": True}, "Give it data"),
    ],
)
def test_bad_options_name_the_remedy(tmp_path, name, options, remedy):
    with pytest.raises(InputError, match=remedy):
        load(tmp_path, "symbolic").worksheet(tmp_path / name, **options)


def test_without_data_the_closed_forms_are_derived(tmp_path):
    assert r"\frac{w}{[L]}" in latex_of(tmp_path, "symbolic")


def test_users_text_stays_text(tmp_path):
    latex = latex_of(tmp_path, "markup")
    assert r"Łódź, Příbram, Репер, Σημείο: 50\% \& more\_\#1 \{\$\} \textbackslash{}input\{x\}" in latex
    assert r"\input" not in latex
    assert "^^" not in latex


@pytest.mark.parametrize(
    "latex",
    [
        r"\input{a}",
        r"\write18{ls}",
        r"\directlua{}",
        r"\csname a\endcsname",
        "^^5cinput",
        "$",
        "}{",
        "x_",
        "a%",
        "x_1_2",
    ],
)
def test_a_latex_attribute_holds_only_mathematics(latex):
    with pytest.raises(InputError, match="'latex' of 'x'"):
        vetted(latex, "x")


def test_a_harmless_latex_attribute_is_used(tmp_path):
    problem = PROBLEMS["stadia"].replace("c = 0.37", r"c = { value = 0.37, latex = '\bar{c}_{\mathrm{ref}}' }")
    assert r"D = \bar{c}_{\mathrm{ref}} + k\,d" in latex_of(tmp_path, problem)


def test_distinct_names_look_distinct(tmp_path):
    given = ["P1", "P_1", "P__1", "alpha", "α", "A", "Α", "a", "p", "v"]
    observations = "\n".join(f'"{each}" = 1' for each in given)
    names = Names(load(tmp_path, f'functions.f = "P1"\n[observations]\n{observations}')._model)
    looks = [*map(names, given), *map(names.own, "apv")]
    assert len(set(looks)) == len(looks)
    assert not {glimpse(names.own(each)) for each in "apvPA"} & {"a", "p", "v", "P", "A"}


def test_no_letter_of_ours_looks_like_one_of_the_users(tmp_path):
    latex = latex_of(tmp_path, "vectors")
    assert r"\mathit{tx}" in latex and r"\text{\itshape t\_x}" in latex and "t_{x}" not in latex
    assert r"correction $\varepsilon$" in latex
    assert "[p b b]" in latex and "[p a" not in latex


def test_vectors_and_choices_are_typeset_as_such(tmp_path):
    latex = latex_of(tmp_path, "vectors")
    assert r"\boldsymbol{R} = \operatorname{Rot}_{z}\left(a\right)" in latex
    assert r"\begin{pmatrix} {2} & {1} \\ {1} & {3} \end{pmatrix}}^{-1}" in latex
    assert r"\text{if } f > 0 \\ 1 & \text{otherwise}" in latex
    assert "(1a), (1b) in each row" in latex
    assert r"\begin{pmatrix} {\varepsilon_{u}} \\ {\varepsilon_{v}} \end{pmatrix} = " in latex
    assert r"\operatorname{spin}\left(\boldsymbol{R}\right) = " in latex and "small rotation vector" in latex


@pytest.mark.parametrize(
    ("name", "printed"),
    [("kohm", r"\text{k}\Omega "), ("um", r"\text{µm}"), ("m/s**2", r"\text{m/s}^{2}"), ("degC", r"\text{°C}")],
)
def test_a_unit_is_printed_by_its_symbol(name, printed):
    assert unit_latex(unit_named(name)) == printed


def test_the_sheet_opens_with_the_result(tmp_path):
    latex, result = latex_of(tmp_path, "network"), load(tmp_path, "network").adjust()
    opening = latex.partition(r"\symadjsection{The problem}")[0]
    name, value, _, _, sigma, *_ = table(opening, "results")[0]
    assert name == r"$x_{\text{P}}$"
    assert (float(value), float(sigma)) == (round(result.values["x"][2], 4), round(result.sigmas["x"][2], 1))
    assert all(each in opening for each in (f"m_{{0}} = {result.m0:.3}", "passed", "Not measured", "in the ellipses"))


def test_seconds_never_read_sixty():
    assert finished(in_unit(29.9999999, 1, UNITS["dms"]), ".", False) == r"30^\circ00'00.0''"


def test_a_long_fraction_or_root_is_opened_for_breaking():
    long = " + ".join(f"x_{{{i}}}" for i in range(40))
    opened = breakable(rf"\frac{{\sqrt{{{long}}}}}{{2\left(a + b\right)}}", 30)
    assert opened == rf"\bigl(\bigl({long}\bigr)^{{1/2}}\bigr)\big/\allowbreak \bigl(2\left(a + b\right)\bigr)"


def test_the_theory_of_errors_says_which_errors_it_uses(tmp_path):
    estimated, given = (latex_of(tmp_path, head + PROBLEMS["network"]) for head in ("", 'errors = "a-priori"\n'))
    assert all(each in estimated for each in ("estimated (a posteriori)", "Student’s $t$", r"\sqrt{2F(0.95"))
    assert all(each in given for each in ("errors are a priori", "the normal law", r"\sqrt{-2\ln(1 - 0.95)}"))
    assert "histogram" not in given
    assert "in the ellipses" in given


@pytest.mark.parametrize("name", ["stadia", "constrained", "propagation", "vectors", "flows"])
def test_a_notebook_gets_every_kind(tmp_path, name):
    problem = load(tmp_path, name)
    assert "$$" in problem_markdown(problem._model, problem._data)
    assert "<table>" in problem.adjust()._repr_html_()


def test_a_notebook_gets_users_text_as_text(tmp_path):
    text = PROBLEMS["markup"].replace("Łódź", "<script>*a*").replace("BM#1", "<b>$").replace("Репер_2", "<i>")
    problem = load(tmp_path, """functions.top = "H['<b>$'] + H['<i>']"\n""" + text)
    markdown, page = problem_markdown(problem._model, problem._data), problem.adjust()._repr_html_()
    assert "<" not in markdown
    assert r"\*a\*" in markdown
    assert not re.search("<script>|<b>|<i>", page)
