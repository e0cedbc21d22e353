"""What reaches the pipeline of `stockout_col` and `incidents_df`, and what comes back."""

import numpy as np
import pandas as pd
import pytest
from shop import as_backend, as_pandas

from nixtla_e2etd import E2EForecaster
from nixtla_e2etd.forecaster import configure
from nixtla_e2etd.frames.inputs import Frames, read_inputs
from nixtla_e2etd.frames.later_rows import add_rows
from nixtla_e2etd.frames.output.anomalies import anomalies_frame
from nixtla_e2etd.hierarchy.covariate import STOCKOUTS
from nixtla_e2etd.history.anomalies import Anomalies

SPEC = [[], ["store"], ["store", "item"]]
DAYS = pd.date_range("2024-01-01", periods=10)


def rows(dates=DAYS, stores="AB"):
    """A/1, A/2, B/1 and B/2 are the bottom series 0 to 3."""
    index = pd.MultiIndex.from_product([list(stores), [1, 2], dates], names=["store", "item", "ds"])
    return index.to_frame(index=False).assign(y=5.0, out=0.0)


def read(df, incidents=None, freq="D", **options):
    layout = configure(E2EForecaster(SPEC, freq, **{"stockout_col": "out"} | options)).layout
    return read_inputs(Frames(df, incidents_df=incidents), layout)


def flags(history):
    """{(series, position): share}."""
    own = history.bottom.covariates[STOCKOUTS]
    values = own.values[own.group]
    assert values.shape == history.bottom.sales.shape
    assert STOCKOUTS not in history.covariates
    return {(int(i), int(t)): values[i, t] for i, t in np.argwhere(values)}


def declared(history):
    return [
        (own.series.tolist(), own.first, None if own.is_break else own.stop)
        for own in history.incidents
    ]


@pytest.mark.parametrize(
    ("no", "yes"), [(0, 1), (False, True), (None, True), (None, 1.0), ("No", " YES"), ("", "true")]
)
def test_flags_in_any_spelling(no, yes, backend):
    df = rows().assign(out=[yes if row == 13 else no for row in range(40)])
    assert flags(read(as_backend(df, backend)).history()) == {(1, 3): 1}


def test_absent_repeated_and_unknown_rows():
    df = rows()
    df.loc[[2, 5, 38], "out"] = 0.5, 1, 1
    df.loc[5, "y"] = np.nan
    with pytest.warns(UserWarning, match="repeat"):
        inputs = read(pd.concat([df.drop([12, 22, 32]), df.loc[[2, 38]].assign(out=0.25)]))
    assert flags(inputs.history()) == {(0, 2): 0.5, (3, 8): 1}
    assert flags(inputs.window(8, 2)[0]) == {(0, 2): 0.5}


@pytest.mark.parametrize("wrong", [2, -0.1, np.inf, "maybe"])
def test_a_bad_flag_shows_its_row(wrong):
    df = rows().assign(out=[wrong if row == 33 else 0 for row in range(40)])
    with pytest.raises(ValueError, match=rf"(?s)'out' of `df`.*\n33 +B +2 2024-01-04 +{wrong}"):
        read(df)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stockout_col": "gone"}, "lacks the column 'gone'"),
        ({"stockout_col": "y"}, "a column of its own"),
        ({"exog_vars": {"out": "mean"}}, "remove them from `exog_vars`"),
    ],
)
def test_the_flags_have_a_column_of_their_own(options, message):
    with pytest.raises(ValueError, match=message):
        read(rows(), **options)


def test_later_rows_replace_flags_and_may_lack_them():
    df = rows(stores="B")
    df.loc[[1, 2], "out"] = 1
    later = rows(DAYS[-1:] + pd.Timedelta(1, "D")).assign(out=[0.5, 0, 0, 0])
    inputs = add_rows(read(df), pd.concat([later, df.loc[[1]].assign(out=0)]), None)
    assert flags(inputs.history()) == {(0, 10): 0.5, (2, 2): 1}
    last = rows(DAYS[-2:] + pd.Timedelta(2, "D")).drop(columns="out")
    with pytest.warns(UserWarning, match="no column 'out', so its new dates count as in stock"):
        assert flags(add_rows(inputs, last, None).history()) == {(0, 10): 0.5, (2, 2): 1}


def test_incidents_by_keys_id_or_neither(backend):
    incidents = pd.DataFrame(
        [
            ("A", None, None, "2024-01-02", "2024-01-04", "one-off"),
            (None, 2, None, "2024-01-03", None, "One-off"),
            (None, None, None, "2024-01-05", None, "break"),
            (None, None, "B", "2024-01-06", "2024-01-09", "one-off"),
            (None, 1, "B", "2024-01-09", None, "break"),
        ],
        columns=["store", "item", "unique_id", "start", "end", "kind"],
    )
    inputs = read(rows(), as_backend(incidents[::-1], backend))
    early = [([0, 1], 1, 4), ([1, 3], 2, 3), ([0, 1, 2, 3], 4, None)]
    assert declared(inputs.history()) == [*early, ([2, 3], 5, 9), ([2], 8, None)]
    assert declared(inputs.window(8, 2)[0]) == [*early, ([2, 3], 5, 8)]


@pytest.mark.parametrize(
    ("freq", "start", "end", "steps"),
    [
        ("W-MON", "2024-01-10", "2024-01-16", [(1, 3)]),
        ("W-MON", "2024-01-10", None, [(1, 2)]),
        ("MS", "2024-02-29", "2024-04-01", [(1, 4)]),
        ("h", "2024-01-01 02:30", "2024-01-01 04:00", [(2, 5)]),
        ("B", "2024-01-05", "2024-01-07", [(4, 5)]),
        ("B", "2024-01-06", "2024-01-07", []),
    ],
)
def test_a_date_inside_a_step_names_that_step(freq, start, end, steps):
    incidents = pd.DataFrame({"start": [start], "end": [end], "kind": "one-off"})
    history = read(rows(pd.date_range(DAYS[0], periods=10, freq=freq)), incidents, freq).history()
    assert [(own.first, own.stop) for own in history.incidents] == steps


def test_an_incident_waits_for_its_date_and_an_update_may_replace_it():
    incidents = pd.DataFrame({"item": [1], "start": [DAYS[8]], "kind": "break"})
    inputs = read(rows(DAYS[:8], "B"), incidents)
    assert declared(inputs.history()) == []
    inputs = add_rows(inputs, rows(DAYS[8:]), None)
    assert declared(inputs.history()) == [([0, 2], 8, None)]
    assert declared(add_rows(inputs, rows()[:0], None, incidents_df=incidents[:0]).history()) == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "spike"}, "need the kind 'one-off' or 'break'"),
        ({"kind": None}, "need the kind"),
        ({"kind": "break"}, "are breaks, which have no end"),
        ({"store": "C"}, "match no series"),
        ({"unique_id": "A/3"}, "match no series"),
        ({"end": "2024-01-01"}, "end before their start"),
        ({"start": None}, "have no start"),
        ({"start": "Easter"}, "must hold dates"),
        ({"shop": "A"}, "has the columns .*shop"),
    ],
)
def test_a_bad_incident_shows_its_row(change, message):
    good = {"store": "A", "start": "2024-01-02", "end": "2024-01-03", "kind": "one-off"}
    with pytest.raises((ValueError, TypeError), match=rf"(?s){message}.*\nsecond "):
        read(rows(), pd.DataFrame([good, good | change], ["first", "second"]))


def test_anomalies_come_as_a_frame_that_can_be_declared(backend):
    df = as_backend(rows(), backend)
    sales, kinds = read(df).sales, np.array(["break", "one-off"], object)
    found = Anomalies(np.array([1, 6]), np.array([7, -1]), np.ones(2), np.full(2, 2.5), kinds)
    frame = anomalies_frame(found, sales)
    assert {name: list(own) for name, own in as_pandas(frame).items()} == {
        "unique_id": ["A", "B/2"],
        "ds": [DAYS[7], pd.Timestamp("2023-12-31")],
        "y": [1, 1],
        "expected": [2.5, 2.5],
        "kind": ["break", "one-off"],
    }
    assert declared(read(df, frame).history()) == [([3], -1, 0), ([0, 1], 7, None)]
    none = anomalies_frame(Anomalies.join([]), sales)
    assert (type(none), len(none), list(none.dtypes)) == (type(df), 0, list(frame.dtypes))
