"""Networks in GNU Gama's XML, simulated here and adjusted independently with SciPy."""

import itertools
import json
import math

import numpy as np
import pytest
from scipy.optimize import least_squares

import symadj
from symadj.cli import main

GON = math.pi / 200
GROUND = {"A": (0, 0, 10), "B": (40, 410, 25), "C": (380, 90, 5), "P": (210, 260, 40), "Q": (-150, 230, 18)}  # N, E, up
POINTING = {"n": (1, 0), "e": (0, 1), "s": (-1, 0), "w": (0, -1)}
LEVELLING = """<point id="A" z="10" fix="z"/> <point id="B" adj="z"/>
<height-differences> <dh from="A" to="B" val="1.002" stdev="2"/> <dh from="B" to="A" val="-1.008" dist="0.16"/>
</height-differences>"""


def written(tmp_path, body, network="", parameters="", implicit="", head="", encoding="utf-8"):
    path = tmp_path / "net.gkf"
    text = f"""{head}<gama-local xmlns="http://www.gnu.org/software/gama/gama-local"><network {network}>
<parameters {parameters}/><points-observations {implicit}>
{body}
</points-observations></network></gama-local>"""
    path.write_bytes(text.encode(encoding))
    return path


def adjusted(path, capsys):
    assert main(["adjust", str(path), "--json"]) == 0, capsys.readouterr().err
    return json.loads(capsys.readouterr().out)


def on_the_ground(points, sense):
    """(element, attributes, value in gons or metres) of one set at P and one at Q, whose orientations are 0."""

    def azimuth(i, j):
        return sense * math.atan2(points[j][1] - points[i][1], points[j][0] - points[i][0]) / GON

    for at in "PQ":
        sights = [("direction", f'to="{to}"', azimuth(at, to)) for to in "ABC"]
        level, rise = math.dist(points[at][:2], points["B"][:2]), points["B"][2] + 1.3 - points[at][2] - 1.6
        yield at, [
            *sights,
            ("distance", 'to="A"', math.dist(points[at][:2], points["A"][:2])),
            ("angle", 'bs="A" fs="C"', azimuth(at, "C") - azimuth(at, "A")),
            ("azimuth", 'to="C"', azimuth(at, "C")),
            ("s-distance", 'to="B" to_dh="1.3"', math.hypot(level, rise)),
            ("z-angle", 'to="B" to_dh="1.3"', math.atan2(level, rise) / GON),
        ]  # fmt: skip


@pytest.mark.parametrize(
    ("axes", "sense"), list(itertools.product(["ne", "sw", "es", "wn", "en", "nw", "se", "ws"], [1, -1]))
)
def test_every_kind_of_sight_with_a_covariance_matrix_in_all_axes(axes, sense, tmp_path, capsys):
    random, turn = np.random.default_rng(1), np.array([POINTING[each] for each in axes])
    covariance = 25 * np.eye(8) + 9 * (np.eye(8, k=1) + np.eye(8, k=-1))  # mm and cc
    band = " ".join(f"{covariance[i, j]}" for i in range(8) for j in range(i, min(i + 2, 8)))
    body, measured = "", []
    for name, (*plane, z) in GROUND.items():
        x, y = turn @ plane + (name in "PQ") * 0.3
        body += f'<point id="{name}" x="{x}" y="{y}" z="{z}" {"adj" if name in "PQ" else "fix"}="xyz"/>\n'
    for at, sights in on_the_ground(GROUND, sense):
        body += f'<obs from="{at}" from_dh="1.6">\n'
        for element, attributes, value in sights:
            measured.append(value + random.normal(0, 5e-3 if "distance" in element else 5e-4))
            shown = 400 - measured[-1] if (at, element) == ("Q", "z-angle") else measured[-1]
            body += f'<{element} {attributes} val="{shown if "distance" in element else shown % 400}"/>\n'
        body += f'<cov-mat dim="8" band="1">{band}</cov-mat></obs>\n'

    def residuals(unknowns):
        points = GROUND | {"P": unknowns[:3], "Q": unknowns[3:6]}
        computed = np.array([[each[2] for each in sights] for _, sights in on_the_ground(points, sense)])
        computed[:, :3] -= unknowns[6:, None]
        errors = (computed - np.reshape(measured, (2, 8))) * [1e4, 1e4, 1e4, 1e3, 1e4, 1e4, 1e3, 1e4]
        errors[1, 7] *= -1  # read in the second face
        return np.linalg.solve(np.linalg.cholesky(covariance), errors.T).ravel()

    fit = least_squares(residuals, [*GROUND["P"], *GROUND["Q"], 0, 0], "3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    sigmas = 1000 * np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
    network = f'axes-xy="{axes}" angles="{"left" if sense > 0 else "right"}-handed"'
    result = adjusted(written(tmp_path, body, network, 'sigma-apr="2" sigma-act="apriori"'), capsys)
    assert result["redundancy"] == 8
    assert result["pvv"] == pytest.approx(4 * 2 * fit.cost, rel=1e-6)
    found = [result["unknowns"][f"{axis}[Q]"] for axis in "xyz"]
    assert [each["value"] for each in found] == pytest.approx([*turn @ fit.x[3:5], fit.x[5]], abs=1e-6)
    assert [each["sigma"] for each in found] == pytest.approx([*abs(turn) @ sigmas[3:5], sigmas[5]], rel=1e-4)


def test_a_line_without_a_standard_deviation_is_weighted_by_its_length(tmp_path, capsys):
    result = adjusted(written(tmp_path, LEVELLING + '<point id="spare" adj="z"/>'), capsys)
    assert result["unknowns"]["z[B]"]["value"] == pytest.approx(11 + (0.002 / 4 + 0.008 / 16) / (1 / 4 + 1 / 16))
    assert "spare" in result["warnings"][0]


def test_mixed_units_several_sets_and_points_without_heights(tmp_path, capsys):
    body = """<point id="A" x="0" y="0" fix="xy"/><point id="B" x="100" y="0" fix="xy"/>
    <point id="P" x="0.1" y="99.9" z="5" adj="xy" fix="z"/><point id="H" adj="z"/>
    <obs from="A"><direction to="B" val="10-00-00"/><direction to="P" val="100-00-03.24"/></obs>
    <obs from="A"><direction to="B" val="300"/><direction to="P" val="399.9980"/><distance to="P" val="100"/></obs>
    <height-differences><dh from="P" to="H" val="1" stdev="1"/></height-differences>"""
    path = written(tmp_path, body, "", 'sigma-act="apriori"', 'direction-stdev="10" distance-stdev="1 30 2"')
    unknowns = adjusted(path, capsys)["unknowns"]
    weight = 0.324**2  # of 10 seconds beside 10 cc
    assert unknowns["x[P]"]["value"] == pytest.approx(-100 * GON * 1e-4 * (10 * weight - 20) / (weight + 1))
    assert unknowns["y[P]"]["sigma"] == pytest.approx(1.3)
    assert set(unknowns) == {"x[P]", "y[P]", "z[H]", "o[A/1]", "o[A/2]"}


@pytest.mark.parametrize("name", ["Věž 2", "007", "#1", "%2", "Total", "NA", "a,b", 'say """x', "c:\\n", "1.10", "a;b"])
def test_any_id_survives_conversion(name, tmp_path, capsys):
    head = '<?xml version="1.0" encoding="cp-1250"?><!DOCTYPE gama-local SYSTEM "gama-local.dtd">'
    path = written(tmp_path, LEVELLING.replace('"B"', f"' {name} '"), head=head, encoding="cp1250")
    assert main(["convert", str(path), "-o", str(tmp_path / "net.toml")]) == 0
    direct = adjusted(path, capsys)
    assert list(direct["unknowns"]) == [f"z[{name}]"] and direct["redundancy"] == 1
    assert adjusted(tmp_path / "net.toml", capsys) == direct


@pytest.mark.parametrize("command", ["derive", "plan", "worksheet -o w.tex", "generate -o g.py", "generate -o g.c"])
def test_every_command_takes_the_file(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main([*command.split(), str(written(tmp_path, LEVELLING))]) == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": 'latitude="50"'}, "line 2, <parameters>: 'latitude' is not supported"),
        ({"network": 'axes-xy="nn"'}, 'line 1, <network>: axes-xy="nn"'),
        ({"body": LEVELLING.replace("stdev", "stddev")}, "line 4, <dh>: .*'stddev'.*Did you mean 'stdev'"),
        ({"body": LEVELLING + "<slope/>"}, "line 5, <slope>"),
        ({"body": LEVELLING.replace('to="B"', 'to="C"')}, "line 4, <dh>: point 'C' is not declared.*from 'A' to 'C'"),
        ({"body": LEVELLING.replace('adj="z"', 'adj="xy"')}, "point 'B' is neither fixed nor adjusted in z"),
        ({"body": LEVELLING.replace('z="10"', "")}, "point 'A' is fixed in z but has no value"),
        ({"body": LEVELLING.replace("1.002", "1,002")}, "line 4, <dh>: '1,002' in 'val' is not a number"),
        ({"body": LEVELLING.replace('stdev="2"', "")}, "line 4, <dh>: it has no standard deviation"),
        ({"body": LEVELLING.replace("</h", '<cov-mat dim="3" band="0">1 1 1</cov-mat></h')}, "'dim' is 3"),
        ({"body": LEVELLING.replace("</h", '<cov-mat dim="2" band="1">1 1</cov-mat></h')}, "it has 2 numbers"),
        ({"body": LEVELLING.replace("</h", '<cov-mat dim="2" band="1">1 2 1</cov-mat></h')}, "not positive definite"),
        ({"body": LEVELLING + "<obs>"}, "line 6: this is not valid XML"),
        ({"body": LEVELLING + "A B 1.0"}, "line 5: the text 'A B 1.0'"),
        ({"body": ""}, "no observation"),
        ({"head": '<!DOCTYPE gama-local [<!ENTITY a "1">]>'}, "line 1: the entity 'a'"),
        ({"head": '<!DOCTYPE g SYSTEM "g.dtd">', "body": LEVELLING.replace("1.002", "1&a;2")}, "line 4: the entity"),
        ({"head": '<?xml version="1.0" encoding="hex"?>'}, "the encoding 'hex' is not known"),
    ],
)
def test_a_fault_is_refused_by_name_and_line(change, message, tmp_path):
    with pytest.raises(symadj.InputError, match=f"^net.gkf: .*{message}"):
        symadj.load(written(tmp_path, **{"body": LEVELLING} | change))
