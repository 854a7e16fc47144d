"""Networks with missing or rough coordinates end where they were simulated, or say why not."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.distance import pdist
from support.field_books import LENGTH, hansen, mesh, names, observed, scattered, traverse

from symadj import NoSolutionError, Problem, Table

BOOKS = {
    "directions and distances": lambda random: mesh(25, ["r", "s"], 2, random, kept=0.8),
    "directions alone": lambda random: mesh(16, ["r"], 3, random),
    "distances alone": lambda random: mesh(25, ["s"], 3, random),
    "angles and distances": lambda random: mesh(16, ["beta", "s"], 3, random, neighbours=4),
    "azimuths from one known point": lambda random: mesh(16, ["alpha", "s"], 1, random, kept=0.6),
    "total station": lambda random: mesh(12, ["r", "d", "zeta"], 2, random, neighbours=4),
    "slope distances and levelling": lambda random: mesh(12, ["d", "dh"], 3, random),
    "traverse with no orientation": lambda random: traverse(12, random),
    "Hansen's problem": hansen,
}
NEAR = 0.1  # metres: many standard errors, and far less than any wrong minimum is off


def said(result, words):
    return [each for each in result.warnings if words in each]


def plane(points, distances, known):
    return observed(np.array(points, float), {"s": distances}, known, np.random.default_rng(0))


@pytest.mark.parametrize("error", ["sigma", "weight"])
@pytest.mark.parametrize("kind", BOOKS)
def test_no_coordinates_are_needed(kind, error):
    book = BOOKS[kind](np.random.default_rng(len(error)))
    result = book.problem(book.blank(), error).adjust()
    assert np.abs(book.coordinates(result) - book.truth).max() < NEAR
    assert said(result, "were computed") and not said(result, "ambiguous")


@pytest.mark.parametrize("kind", ["distances alone", "angles and distances", "slope distances and levelling"])
@pytest.mark.parametrize("share_given", [0.3, 1])
def test_rough_coordinates_for_some_points_or_all(kind, share_given):
    random = np.random.default_rng(2)
    book = BOOKS[kind](random)
    start = np.where(random.random((len(book.truth), 1)) < share_given, random.normal(book.truth, 60), np.nan)
    assert np.abs(book.coordinates(book.problem(start).adjust()) - book.truth).max() < NEAR


def test_good_coordinates_are_used_without_a_word():
    book = BOOKS["distances alone"](np.random.default_rng(0))
    assert not book.problem(book.truth.round()).adjust().warnings


def test_errors_do_not_pile_up_far_from_the_known_points():
    book = mesh(500, ["r"], (0, 1), np.random.default_rng(0))
    bare, given = (book.coordinates(book.problem(each).adjust()) for each in (book.blank(), book.truth))
    assert np.abs(bare - given).max() < 1e-5


def test_a_mirrored_point_is_moved_and_named():
    book = plane([(0, 0), (300, 20), (620, -15), (280, 240)], [(3, 0), (3, 1), (3, 2), (0, 3)], (0, 1, 2))
    result = book.problem(book.truth * [1, -1]).adjust()
    ends, measured = book.truth[[0, 1, 2, 0]], book.tables["s"]["s"]
    best = least_squares(lambda p: np.linalg.norm(p - ends, axis=1) - measured, book.truth[3], gtol=1e-14).x
    assert book.coordinates(result)[3] == pytest.approx(best, abs=1e-6)
    assert "P3" in said(result, "wrong minimum")[0]
    assert said(result.without_blunders(), "wrong minimum") and not said(result.without_blunders(), "Removed")


def test_two_distances_are_ambiguous_until_a_start_chooses():
    points = [(0, 0), (400, 0), (150, 500), (200, 180), (90, -220)]
    book = plane(points, [(3, 0), (3, 1), (3, 2), (4, 0), (4, 1)], (0, 1, 2))
    (note,) = said(book.problem(book.blank()).adjust(), "ambiguous")
    assert "P4" in note and "P3" not in note
    for side in (1, -1):
        start = book.blank()
        start[4] = 50, side * 100
        result = book.problem(start).adjust()
        assert book.coordinates(result)[4] == pytest.approx([90, side * 220], abs=NEAR)
        assert not said(result, "ambiguous")


@pytest.mark.parametrize("more", [[], [(4, 0)]])
def test_a_point_on_one_distance_or_none_is_refused_by_name(more):
    book = plane([(0, 0), (400, 0), (150, 500), (200, 180), (90, -220)], [(3, 0), (3, 1), (3, 2), *more], (0, 1, 2))
    with pytest.raises(NoSolutionError, match="P4") as caught:
        book.problem(book.blank()).adjust()
    assert caught.value.reason == "undetermined"


def test_a_datum_refers_to_the_rough_coordinates_of_the_file():
    random = np.random.default_rng(1)
    book = mesh(9, ["r", "s"], (), random)
    start = random.normal(book.truth, 70)
    found = book.coordinates(book.problem(start).adjust())
    assert pdist(found) == pytest.approx(pdist(book.truth), abs=5 * LENGTH)
    # The least sum of squared corrections leaves no shift and no turn toward the start.
    one, other = ((each - start.mean(0)) @ [1, 1j] for each in (found, start))
    assert abs(one.mean()) < 1e-6 and abs(np.angle(np.vdot(one, other))) < 1e-8


def test_a_free_network_needs_no_coordinates_at_all():
    book = mesh(12, ["r", "s"], (), np.random.default_rng(0))
    found = book.coordinates(book.problem(book.blank()).adjust())
    assert pdist(found) == pytest.approx(pdist(book.truth), abs=5 * LENGTH)


@pytest.mark.parametrize("seed", [2, 6, 7])
def test_a_blunder_that_folds_the_network_is_removed_alone(seed):
    random = np.random.default_rng(seed)
    book = mesh(14, ["s"], 4, random, neighbours=4)
    row = int(random.integers(len(book.tables["s"]["s"])))
    result = book.with_blunder("s", row, 100).problem(book.blank()).adjust().without_blunders()
    assert said(result, "Removed") == [f"Removed as blunders: s[{row + 1}]."]
    assert said(result, "were computed")
    assert np.abs(book.coordinates(result) - book.truth).max() < NEAR


def test_a_pose_graph_of_two_laps():
    random, count = np.random.default_rng(0), 80
    heading = np.arange(count) * 4 * np.pi / count
    place = 10j * (1 - np.exp(1j * heading))
    i, j = np.array([(k, k + 1) for k in range(count - 1)] + [(k, k + count // 2) for k in range(0, count // 2, 5)]).T

    def computed(place, heading):
        seen = (place[j] - place[i]) * np.exp(-1j * heading[i])
        return np.stack([seen.real, seen.imag, heading[j] - heading[i]])

    measured = random.normal(computed(place, heading), 0.03)
    best = least_squares(
        lambda p: (computed(np.append(0, p[::3] + 1j * p[1::3]), np.append(0, p[2::3])) - measured).ravel(),
        np.column_stack([place.real, place.imag, heading])[1:].ravel(),
    )
    first, held = np.append(0, np.full(count - 1, np.nan)), {"fixed": ["0"]}
    poses = Table(
        {"id": np.arange(count).astype(str), "e": first, "n": first, "h": first},
        key="id",
        unknowns={"e": held, "n": held, "h": {"unit": "rad", **held}},
    )
    edges = Table(
        {"i": i.astype(str), "j": j.astype(str), "u": measured[0], "v": measured[1], "a": measured[2] % (2 * np.pi)},
        observations={"u": {"sigma": 0.03}, "v": {"sigma": 0.03}, "a": {"unit": "rad", "sigma": 0.03}},
        equations=[
            "u = cos(h[i])*(e[j] - e[i]) + sin(h[i])*(n[j] - n[i])",
            "v = cos(h[i])*(n[j] - n[i]) - sin(h[i])*(e[j] - e[i])",
            "a = h[j] - h[i]",
        ],
    )
    result = Problem(tables={"poses": poses, "edges": edges}).adjust()
    assert result.values["e"][1:] == pytest.approx(best.x[::3], abs=1e-3)


def test_a_scale_factor_is_found_with_the_coordinates():
    book = mesh(12, ["s"], 4, np.random.default_rng(0))
    start, held = book.blank(), {"fixed": list(names(book.known))}
    start[[*book.known]] = book.truth[[*book.known]]
    points = Table(
        {"id": names(range(12)), "x": start[:, 0], "y": start[:, 1]}, key="id", unknowns={"x": held, "y": held}
    )
    lines = Table(
        book.tables["s"] | {"s": book.tables["s"]["s"] * 1.001},
        observations={"s": {"sigma": LENGTH}},
        equations=["s = m*hypot(x[to] - x[from], y[to] - y[from])"],
    )
    result = Problem(unknowns={"m": {}}, tables={"points": points, "lines": lines}).adjust()
    assert result.values["m"] == pytest.approx(1.001, abs=5e-5)


def test_a_part_that_nothing_ties_on_is_refused_by_name():
    random = np.random.default_rng(0)
    distances = [(2, 0), (2, 1), (2, 3), (4, 5), (5, 6), (4, 6), (7, 4), (7, 5), (8, 6), (8, 7)]
    book = observed(scattered(9, random), {"s": distances}, (0, 1, 3), random)
    with pytest.raises(NoSolutionError, match=r"^x\[P4\].* y\[P8\] are not determined"):
        book.problem(book.blank()).adjust()
