"""Masks, units and labels of other libraries' arrays keep their meaning, on each way of handing over a table."""

import numpy as np
import pytest

from symadj import Constant, InputError, Observation, Problem, Table, Unknown

T = np.arange(6.0)
Y = np.array([1.02, 2.96, 5.05, 6.97, 9.04, 10.99])
KEPT = T != 2
SPOILT = np.where(KEPT, Y, -999)
SHUFFLE = [3, 0, 5, 4, 1, 2]


def line(data=None, equation="y = a + b*t", y=None, **keys):
    source = {"columns": ["id", "t", "u", "y"]} if data is None else {"data": data}
    rows = Table(**source, observations={"y": y or Observation(unit="m")}, equations=[equation], **keys)
    return Problem(unknowns={"a": Unknown(), "b": Unknown()}, tables={"rows": rows})


@pytest.fixture(params=["declared", "replaced", "compiled"])
def fit(request):
    return {
        "declared": lambda data, **keys: line(data, **keys).adjust(),
        "replaced": lambda data, **keys: line(**keys).adjust({"rows": data}),
        "compiled": lambda data, **keys: line(**keys).compile("numpy").adjust(rows=data),
    }[request.param]


@pytest.fixture(params=["pint", "astropy.units"])
def quantity(request):
    return pytest.importorskip(request.param).Quantity


def assert_line(result, t=T, y=Y, weights=None):
    expected = np.polyfit(t, np.transpose(y), 1, w=weights)
    np.testing.assert_allclose([result.values["b"], result.values["a"]], expected, rtol=1e-9)


def test_masks(fit):
    masked = np.ma.masked_equal(SPOILT, -999)
    for y in (masked, list(masked)):
        assert_line(fit({"t": T, "y": y}), T[KEPT], Y[KEPT])
    units, tables = pytest.importorskip("astropy.units"), pytest.importorskip("astropy.table")
    from astropy.utils.masked import Masked

    for y in (Masked(SPOILT, mask=~KEPT), Masked(100 * SPOILT * units.cm, mask=~KEPT)):
        assert_line(fit({"t": T, "y": y}), T[KEPT], Y[KEPT])
    whole = tables.MaskedColumn(np.rint(100 * SPOILT).astype(int), mask=~KEPT, unit="cm")
    assert_line(fit(tables.Table({"t": T * units.day, "y": whole})), T[KEPT], Y[KEPT])


def test_a_batch_as_a_list_keeps_each_mask_and_unit(quantity):
    evaluator, masked = line().compile("numpy"), np.ma.masked_equal(SPOILT, -999)
    assert_line(evaluator.adjust(rows={"t": T, "y": [masked, 2 * masked]}), T[KEPT], [Y[KEPT], 2 * Y[KEPT]])
    assert_line(evaluator.adjust(rows={"t": T, "y": [quantity(Y, "m"), quantity(Y, "km")]}), T, [Y, 1000 * Y])


def test_quantities_are_converted_to_the_declared_unit(fit, quantity):
    assert_line(fit({"t": quantity(T, "min"), "y": quantity(1000 * Y, "mm")}))
    assert_line(fit({"t": T, "y": [quantity(each / 1000, "km") for each in Y]}))
    assert_line(fit({"t": T, "y": quantity(Y / 100, "rad")}, y=Observation(unit="gon")), T, Y / 100)
    errors = quantity((1 + T) / 1000, "m")
    result = fit({"t": T, "y": Y, "u": errors}, y=Observation(unit="m", error_unit="mm", sigma="u"))
    assert_line(result, weights=1 / (1 + T))
    assert result.pvv == pytest.approx(np.square(result.residuals["y"] / (1 + T)).sum())


@pytest.mark.parametrize(
    ("units", "keys", "message"),
    [
        ({"y": "s"}, {}, "column 'y': its unit is s.*does not convert to the declared 'm'"),
        ({"y": "deg"}, {"y": Observation(unit="ddd.mmss")}, "does not convert"),
        ({"t": "km"}, {}, "column 't': .*mixed with ones in m"),
        ({"t": "deg"}, {"equation": "y = a + b*sin(t)"}, "column 't': .*mixed with ones in rad"),
        ({"y": "mV", "u": "V"}, {"y": Observation(sigma="u")}, "would be mixed"),
    ],
)
def test_units_that_would_be_mixed_are_refused(fit, quantity, units, keys, message):
    data = {"t": T, "u": 1 + T, "y": Y}
    with pytest.raises(InputError, match=message):
        fit(data | {name: quantity(data[name], unit) for name, unit in units.items()}, **keys)


def test_single_quantities_with_units(quantity):
    problem = Problem(
        constants={"alpha": Constant(quantity(30, "deg"), unit="gon")},
        observations={"s": Observation(quantity(2, "km"), unit="m", error_unit="mm", sigma=quantity(1, "cm"))},
        functions={"h": "s*sin(alpha)"},
    )
    result = problem.adjust()
    assert (result.values["h"], result.sigmas["h"]) == pytest.approx((1000, 0.005))
    assert problem.compile().adjust(s=quantity([1, 3], "km")).values["h"] == pytest.approx([500, 1500])
    y = Observation(unit="m", error_unit="mm", covariance=quantity(np.eye(6), "cm**2"))
    assert line({"t": T, "y": Y}, y=y).adjust().pvv == pytest.approx(line({"t": T, "y": Y}).adjust().pvv * 1e4)


def test_series_are_matched_by_their_index(fit):
    pandas = pytest.importorskip("pandas")
    t, y = pandas.Series(T), pandas.Series(Y)
    assert_line(fit({"t": t, "y": y.iloc[SHUFFLE], "unused": t[:2]}))
    assert_line(fit({"t": t, "y": y.set_axis(range(10, 16))}))
    with pytest.raises(InputError, match="'t' and 'y' differ in their index"):
        fit({"t": t.drop(1), "y": y.drop(4)})
    with pytest.raises(InputError, match="differ in their index"):
        fit({"t": t, "y": y.iloc[SHUFFLE], "u": 1 + T}, y=Observation(sigma="u"))


def test_series_that_number_the_problems_are_matched_too():
    pandas = pytest.importorskip("pandas")
    evaluator = Problem(observations={"a": Observation(), "b": Observation()}, functions={"c": "a + b"}).compile()
    assert evaluator.adjust(a=pandas.Series(T), b=pandas.Series(Y).iloc[SHUFFLE]).values["c"] == pytest.approx(T + Y)


def test_a_named_index_is_a_column(fit):
    frame = pytest.importorskip("pandas").DataFrame({"id": list("PQRSTU"), "t": T, "y": Y})
    for data in (frame.set_index("id"), frame.set_index(["id", "t"]), dict(frame.set_index("id"))):
        assert_line(result := fit(data, key="id"))
        assert result.keys["y"] == list("PQRSTU")
    with pytest.raises(InputError, match="two columns have the name 'y'"):
        fit(frame[["t", "y", "y"]])


def test_a_lazy_frame_is_collected(fit):
    frame = pytest.importorskip("polars").LazyFrame({"t": T, "y": Y})
    assert_line(fit(frame))
    assert_line(line().compile("numpy").adjust(rows=lambda: [frame.head(3), frame.tail(3)]))


@pytest.mark.parametrize("name", ["t", "y"])
def test_an_upright_column_is_no_batch(fit, name):
    data = {"t": T, "y": Y}
    with pytest.raises(InputError, match=rf"column '{name}' has the shape \(6, 1\)"):
        fit(data | {name: data[name][:, None]})


def test_a_square_batch_still_broadcasts():
    evaluator = line(y=Observation(sigma="u")).compile("numpy")
    square = evaluator.adjust(rows={"t": T, "y": np.tile(Y, (6, 1)), "u": 1 + T[:, None]})
    assert square.m0 == pytest.approx(square.m0[0] / (1 + T))
    assert evaluator.adjust(rows={"t": T, "y": Y, "u": 1 + T[:4, None]}).m0 == pytest.approx(square.m0[:4])
