"""Dask arrays on a cluster of two workers give what NumPy arrays give."""

import numpy as np
import pytest
from host.test_streaming import assert_same, circle, circle_rows, curve, line_rows

from symadj import InputError, Problem, Table, Unknown

da = pytest.importorskip("dask.array", reason="the Dask extra is not installed")
distributed = pytest.importorskip("distributed", reason="the Dask extra is not installed")


@pytest.fixture(scope="module", autouse=True)
def client():
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


def compilations():
    from symadj.host.distributed import _compiled

    return _compiled.cache_info().misses


def chunked(columns, chunks):
    return {name: da.from_array(values, chunks=chunks) for name, values in columns.items()}


def test_long_table_is_compiled_once_on_each_worker(client):
    evaluator, rows = circle().compile("numpy"), circle_rows(3000)
    lazy = {"x": da.from_array(rows["x"], chunks=500), "y": da.from_array(rows["y"], chunks=700)}
    before = client.run(compilations)
    assert_same(evaluator.adjust(rows=lazy), evaluator.adjust(rows=rows))
    assert [count - before[worker] for worker, count in client.run(compilations).items()] == [1, 1]


def test_ill_conditioned_table_with_a_column_in_memory():
    evaluator, rows = curve().compile("numpy"), line_rows(offset=1e7)
    assert_same(evaluator.adjust(rows=rows | {"y": da.from_array(rows["y"], chunks=200)}), evaluator.adjust(rows=rows))


def test_errors():
    evaluator, rows = curve().compile("numpy"), line_rows()
    rows["x"][[300, 450]] = np.nan
    lazy = chunked(rows, 200)
    faults = {
        "row 301: 'x' is empty": lazy,
        "one length": lazy | {"x": lazy["x"][1:]},
        "compute_chunk_sizes": lazy | {"x": lazy["x"][lazy["x"] > 0]},
        "do not broadcast": {"x": da.ones((3, 4)), "y": da.ones((2, 4))},
        "has no rows": chunked({"x": np.zeros(0), "y": np.zeros(0)}, 1),
    }
    for message, table in faults.items():
        with pytest.raises(InputError, match=message):
            evaluator.adjust(rows=table)
    with pytest.raises(InputError, match="cannot be adjusted in pieces"):
        curve("y = a + b*cumsum(x)").compile("numpy").adjust(rows=lazy)


def assert_same_batch(fit, whole):
    assert fit.unknowns == whole.unknowns and fit.keys == whole.keys and (fit.reasons == whole.reasons).all()
    for name in ("converged", "redundancy", "m0", "cofactors"):
        np.testing.assert_allclose(getattr(fit, name), getattr(whole, name), rtol=1e-9, atol=1e-12, strict=True)
    for name in ("values", "sigmas", "residuals", "redundancies"):
        for quantity, expected in getattr(whole, name).items():
            np.testing.assert_allclose(getattr(fit, name)[quantity], expected, rtol=1e-9, atol=1e-12, strict=True)


def test_batch_with_two_axes_and_a_failure():
    evaluator = curve("y = a + b*x + k", constants={"k": 0, "t": 0}, functions={"end": "a + b*t"}).compile("numpy")
    x, y, k = np.arange(6.0), np.random.default_rng(4).normal(size=(7, 1, 6)), np.array([0.0, 1.0, 2.0])
    y[5, 0, 1:] = np.nan
    whole = evaluator.adjust(rows={"x": x, "y": y}, k=k, t=2)
    fit = evaluator.adjust(rows={"x": x, "y": da.from_array(y, chunks=(4, 1, 2))}, k=da.from_array(k, chunks=2), t=2)
    assert fit.converged.sum() == 18
    assert_same_batch(fit, whole)
    np.testing.assert_allclose(fit.cofactor("a", "end"), whole.cofactor("a", "end"))


def test_batch_with_keys():
    table = Table(columns=["kind", "y"], observations={"y": {}}, equations=["y = level[kind]"])
    evaluator = Problem(unknowns={"level": Unknown(indexed=True)}, tables={"rows": table}).compile("numpy")
    rows = {"kind": ["a", "b", "a", "b"], "y": np.random.default_rng(5).normal(size=(4, 4))}
    rows["y"][:2, ::2] = np.nan  # the first block has no level[a]
    fit = evaluator.adjust(rows=rows | {"y": da.from_array(rows["y"], chunks=(2, 4))})
    assert_same_batch(fit, evaluator.adjust(rows=rows))
    with pytest.raises(InputError, match="differs between problems"):
        evaluator.adjust(rows=chunked({"kind": np.array([[1, 2], [2, 1]]), "y": np.ones((2, 2))}, (1, 2)))
