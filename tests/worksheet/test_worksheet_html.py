"""The page in HTML, its figures in SVG, and how a browser lays them out."""

import html
import json
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from worksheet.test_worksheet_problems import PROBLEMS, latex_of, load, table

from symadj.cli import main
from symadj.worksheet.figures.drawing import Axis
from symadj.worksheet.options import Options
from symadj.worksheet.rendering.html_pages import html_page
from symadj.worksheet.rendering.latex_pages import latex_page
from symadj.worksheet.rendering.mathml import mathml
from symadj.worksheet.sections.composition import compose
from symadj.worksheet.typesetting.vetting import MATH_COMMANDS, WITH_ARGUMENT, vetted

CHROMIUM = next(filter(shutil.which, ["chromium", "chromium-browser", "google-chrome"]), None)
SVG = "{http://www.w3.org/2000/svg}"
# For each page in a frame: how far it scrolls sideways, and what the browser made of its mathematics.
MEASURING = """<pre id="found"></pre><script>onload = () => found.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, box = each => each.getBoundingClientRect();
    const shown = name => [...page.querySelectorAll(name)].filter(each => box(each).width);
    return {
      name: frame.name,
      sideways: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      scrolling: shown(".table").filter(each => each.scrollWidth > each.clientWidth + 1).length,
      fractions: shown("mfrac").map(each => box(each.children[1]).top - box(each.children[0]).top),
    };
  }))</script>"""


@pytest.fixture(scope="module")
def sheets(tmp_path_factory):
    """Each problem's LaTeX and HTML."""
    problems = {name: load(tmp_path_factory.mktemp(name), name) for name in PROBLEMS}
    documents = {name: compose(each._model, each._data, Options()) for name, each in problems.items()}
    return {name: [write(e, Options(), False) for write in (latex_page, html_page)] for name, e in documents.items()}


def html_of(folder, problem, **options):
    load(folder, problem).worksheet(folder / "sheet.html", **options)
    return (folder / "sheet.html").read_text("utf-8")


def words(page):
    """What a reader at a desk sees outside the figures."""
    page = re.sub(r'<(style|svg|title)\b.*?</\1>|<span class="narrow">.*?<span class="wide">', "", page, flags=re.S)
    return html.unescape(re.sub("<[^>]*>", " ", page))


def decimals_in(latex, page):
    body = latex[latex.index(r"\usetikzlibrary") :]
    body = re.sub(r"\\begin\{tikzpicture.*?\\end\{tikzpicture|\\hphantom\{.*?\}|\[0.2pt\]", "", body, flags=re.S)
    return [sorted(re.findall(r"\d+\.\d+", each)) for each in (body, words(page))]


def measured_in_a_browser(pages, folder, widths=(340, 1000)):
    frames = [
        f'<iframe name="{name} {width}" width="{width}" srcdoc="{html.escape(page)}"></iframe>'
        for name, page in pages.items()
        for width in widths
    ]
    (folder / "frames.html").write_text(f'<!DOCTYPE html><meta charset="utf-8">{MEASURING}{"".join(frames)}', "utf-8")
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--hide-scrollbars",
        "--dump-dom",
    ]
    command = [CHROMIUM, *flags, f"--user-data-dir={folder / 'profile'}", (folder / "frames.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120).stdout
    return json.loads(html.unescape(re.search('<pre id="found">(.*?)</pre>', dom)[1]))


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_page_stands_alone_and_has_the_numbers_of_the_latex(sheets, problem):
    latex, page = sheets[problem]
    in_latex, in_html = decimals_in(latex, page)
    assert in_html == in_latex and (in_html or problem == "symbolic")
    assert not re.search(r"<script|<link|<img|\b(src|href)=|url\(|@import|[\ue000-\ue1ff]|<merror", page)
    assert problem == "markup" or not re.search(r"[\\$]", words(page))


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_a_browser_needs_no_sideways_scrolling_outside_the_tables(sheets, tmp_path):
    found = measured_in_a_browser({name: page for name, (_, page) in sheets.items()}, tmp_path)
    assert len(found) == 2 * len(PROBLEMS)
    assert not [each["name"] for each in found if each["sideways"]]
    assert not [each["name"] for each in found if each["scrolling"] and each["name"].endswith("1000")]
    assert min(drop for each in found for drop in each["fractions"]) > 3


def test_users_text_stays_text_in_words_formulas_and_figures(tmp_path):
    key, title = "<b>&lt;$x$}", r"<script>alert(1)</script> $a$ \\frac \ue004"
    text = PROBLEMS["network"].replace("\\nP,", f"\\n{key},").replace(",P,", f",{key},")
    page = html_of(
        tmp_path, f'title = "{title}"\nfunctions.f = {{ expression = "x[\'{key}\']", unit_label = "<i>" }}' + text
    )
    assert not re.search("<script|<b>|<i>", page)
    assert r"<script>alert(1)</script> $a$ \frac [U+E004]" in words(page)
    assert f"<mtext>{html.escape(key)}</mtext>" in page
    drawing = ElementTree.fromstring(re.search("<svg.*?</svg>", page, re.S)[0])
    assert key in [each.text for each in drawing.iter(f"{SVG}text")]


def test_every_latex_attribute_that_is_allowed_becomes_mathml(tmp_path):
    looks = [rf"\{each}{{x}}" + "{y}" * each.endswith("frac") for each in sorted(WITH_ARGUMENT)]
    looks += [rf"x\{each} y" for each in sorted(MATH_COMMANDS)] + [r"\text{a\mathrm{b}}", "x''_1", r"\hat x^\circ"]
    for look in looks:
        assert "<merror" not in mathml(vetted(look, "x"))


def test_a_word_in_a_formula_keeps_its_space(sheets):
    assert "<mtext>if\u00a0</mtext>" in sheets["vectors"][1]


def test_the_options_work_in_html(tmp_path):
    (tmp_path / "worksheet.html.j2").write_text('<main>{% include "worksheet-body.html.j2" %}</main>')
    options = {"scheme": "square-root", "notation": "matrices", "decimal_comma": True, "templates": tmp_path}
    page = html_of(tmp_path, 'source = "No. 1.5"\n' + PROBLEMS["stadia"], exercise=True, **options)
    exercise = (tmp_path / "sheet-exercise.html").read_text("utf-8")
    assert page.startswith("<main>") and "square-root method" in page and "𝐀" in page
    assert re.findall(r"\d\.\d", words(page) + "".join(re.findall("<text.*>(.*)</text>", page))) == ["1.5"]
    assert "126,014" in exercise and 'class="blank"' in exercise
    for answer in ("99,268", "0,0922", "4,2703", "nothing is suspect", "<svg"):
        assert answer in page and answer not in exercise


def test_a_notebook_gets_a_fragment_that_styles_only_itself(tmp_path):
    problem = load(tmp_path, "stadia")
    shown, folded = problem.worksheet()._repr_html_(), problem.adjust()._repr_html_()
    assert shown == html_of(tmp_path, "stadia", fragment=True) and "<html" not in shown
    assert "99.268" in folded.partition("<details>")[0] and "Gauss’s elimination" in folded.partition("<details>")[2]
    selectors = re.findall(r"^ *([^@\s].*?) \{", re.search("<style>(.*)</style>", shown, re.S)[1], re.M)
    assert len(selectors) > 20 and all(e.startswith(".symadj") for each in selectors for e in each.split(", "))


def plot_of(folder, problem, *more):
    load(folder, problem)
    assert main(["adjust", str(folder / "problem.toml"), "--plot", str(folder / "plot.svg"), *more]) == 0
    return ElementTree.parse(folder / "plot.svg").getroot()


def lines(drawing, style):
    found = drawing.findall(f"{SVG}polyline[@class='{style}']")
    return [np.array([each.split(",") for each in line.get("points").split()], float) for line in found]


def test_a_fit_has_error_bars_a_band_and_a_logarithmic_axis(tmp_path):
    drawing, result = plot_of(tmp_path, "decay"), load(tmp_path, "decay").adjust()
    ticks = {e.text: float(e.get("y")) for e in drawing.iter(f"{SVG}text") if float(e.get("y")) < 5}
    decade = ticks["1"] - ticks["10"]
    assert ticks["10"] - ticks["100"] == pytest.approx(decade, abs=1)
    x, y = np.array([[e.get("cx"), e.get("cy")] for e in drawing.find(f"{SVG}g[@class='datum']")], float).T
    assert y[-1] - y[0] == pytest.approx(decade * np.log10(104 / 0.26), abs=2)
    # Beneath, all is in per cent of the curve, and the error bar gives the scale.
    bar = next(each for each in lines(drawing, "whisker") if each[0, 0] == x[1] and each[0, 1] > 0)
    lower, upper = np.split(lines(drawing, "band")[-1], 2)
    width = np.interp(x[1], *lower.T) - np.interp(x[1], *upper[::-1].T)
    band = result.predict("y", {"t": [2]})
    assert width / np.ptp(bar[:, 1]) == pytest.approx((band.high - band.low)[0] / (2 * 0.05 * 35.2), rel=0.06)


def test_evenly_spaced_data_keep_a_linear_axis():
    assert not Axis.fitting(np.arange(1.0, 200), [], 10).is_log
    assert Axis.fitting(np.geomspace(1, 200), [], 10).is_log


@pytest.mark.parametrize(("more", "word"), [([], "suspect"), (["--blunders", "remove"], "removed")])
def test_a_networks_sketch_marks_the_doubtful_observation(tmp_path, more, word):
    text = PROBLEMS["network"].replace("Q,B,300.001", "Q,B,300.061\\nB,Q,300.002\\nQ,A,500.001\\nP,B,499.999")
    drawing = plot_of(tmp_path, text, *more)
    (marked,) = lines(drawing, "suspect")
    assert np.ptp(marked[:, 0]) < 1 < marked[0, 0]
    assert f"marks a {word} observation" in drawing.find(f"{SVG}title").text


@pytest.mark.parametrize(
    ("problem", "arguments", "remedy"),
    [
        ("stadia", ["--plot", "plot.png"], "ending .svg"),
        ("stadia", ["--plot", "plot.svg", "--stream"], "Leave out --by or --stream"),
        ('functions.f = "2*a"\nobservations.a = 1', ["--plot", "plot.svg"], "nothing to plot"),
    ],
)
def test_a_plot_that_cannot_be_made_names_the_remedy(tmp_path, monkeypatch, capsys, problem, arguments, remedy):
    load(tmp_path, problem)
    monkeypatch.chdir(tmp_path)
    assert main(["adjust", "problem.toml", *arguments]) == 2
    assert remedy in capsys.readouterr().err and not list(tmp_path.glob("plot*"))


def test_only_many_residuals_get_a_histogram(tmp_path):
    rows = "".join(f"\\n{x},{x * 7 % 5 / 10 + x / 3:.2f}" for x in range(30))
    latex = latex_of(tmp_path, PROBLEMS["stadia"].partition('data = "')[0] + f'data = "d,D{rows}"')
    assert sum(table(latex, "histogram")[0][1:]) == 30
