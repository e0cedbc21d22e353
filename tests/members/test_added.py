"""`members`: statsforecast's models and an `MLForecast`. `tests/pretrained` has the others."""

import re

import numpy as np
import pytest
from cycles import CYCLE, SPEC, forecaster, means, sales
from statsforecast import StatsForecast
from statsforecast.models import HistoricAverage, Naive, SeasonalWindowAverage

from nixtla_e2etd import E2EForecaster, E2ETopDown

GOOD = SeasonalWindowAverage(CYCLE, 3, alias="cycles")


class Wild:
    """Three times too high, and on one step a thousand times."""

    def fit(self, y, X=None):
        self.level = 3 * y.mean()
        return self

    def predict(self, h, X=None, level=None):
        return {"mean": self.level * np.where(np.arange(h) == 3, 1000, 1)}


class FailsOnLarge(SeasonalWindowAverage):
    def fit(self, y, X=None):
        if y.mean() > 1000:
            raise ArithmeticError("too large")
        return super().fit(y, X)


@pytest.fixture(scope="module")
def joined():
    df, truth = sales()
    return forecaster([GOOD, Naive()]).fit(df), df, truth


def weight(model, name, level):
    section = model.summary().partition(f"Weight of {name}\n")[2]
    return int(re.search(rf"  {level}: (\d+)%", section)[1]) / 100


def test_a_good_member_earns_its_weight_and_a_poor_one_none(joined):
    model, _, truth = joined
    np.testing.assert_allclose(means(model)["total"], truth["total"], rtol=0.06)
    assert weight(model, "cycles", "total") > 0.85
    assert weight(model, "Naive", "total") < 0.05


@pytest.mark.parametrize(("freq", "length"), [("h", 400), ("W", 150), ("MS", 130)])
def test_at_any_frequency(freq, length):
    df, truth = sales(freq, length)
    model = forecaster(StatsForecast([GOOD], freq), freq).fit(df)
    np.testing.assert_allclose(means(model)["total"], truth["total"], rtol=0.12)


def test_it_moves_single_items_and_the_result_is_coherent():
    df, truth = sales(peaking="a")
    found = means(forecaster([GOOD]).fit(df))
    np.testing.assert_allclose(found[["A/a", "A/b"]], truth[["A/a", "A/b"]], rtol=0.14)
    np.testing.assert_allclose(found.filter(like="/").sum(axis=1), found["total"])


@pytest.mark.parametrize("length", [12, 200])
def test_a_bad_member_does_no_harm(length):
    df, _ = sales(length=length, peaking="")
    with_it, alone = (means(forecaster(members).fit(df)) for members in ([Wild()], None))
    np.testing.assert_allclose(with_it, alone, rtol=0.025)


def test_a_member_that_fails_on_some_series_is_left_out_there():
    df, truth = sales()
    model = forecaster([FailsOnLarge(CYCLE, 3)]).fit(df)
    with pytest.warns(
        UserWarning, match=r"failed on 1 series.*'total'.*ArithmeticError: too large"
    ):
        found = means(model)
    assert found["total"][truth["total"].idxmax()] > 1800  # of 2,100, from the stores'


def test_a_member_that_fails_on_all_changes_nothing():
    df, _ = sales(length=30)
    with pytest.warns(UserWarning, match="cycles could not be replayed"):
        model = forecaster([GOOD]).fit(df)
    np.testing.assert_allclose(means(model), means(forecaster().fit(df)), rtol=0.002)


def test_it_is_saved_loaded_and_updated(joined, tmp_path):
    model, df, truth = joined
    model.save(tmp_path / "m")
    loaded = E2EForecaster.load(tmp_path / "m")
    assert means(loaded).equals(means(model))
    later = sales(length=205)[0]
    loaded.update(later[later["ds"] > df["ds"].max()])
    np.testing.assert_allclose(means(loaded)["total"][:6], truth["total"][5:], rtol=0.06)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (["chronos-9"], "only member that goes by a name is 'chronos-2'"),
        ([Naive], "Pass an instance"),
        ([3], "must be a statsforecast model, an MLForecast"),
    ],
)
def test_what_is_no_member_is_refused(members, message):
    with pytest.raises((TypeError, ValueError), match=message):
        forecaster(members).fit(None)


def test_the_papers_preset_takes_no_members():
    model = E2EForecaster(SPEC, reconciler=E2ETopDown.paper(), members=[HistoricAverage()])
    with pytest.raises(ValueError, match="Leave out the paper's preset"):
        model.fit(sales(length=30)[0])


@pytest.fixture
def mlforecast():
    library = pytest.importorskip("mlforecast")
    from sklearn.linear_model import LinearRegression

    return lambda freq="D": library.MLForecast(LinearRegression(), freq, [CYCLE, 2 * CYCLE])


def test_an_mlforecast_joins_and_is_passed_again_to_load(mlforecast, tmp_path):
    df, truth = sales()
    df = df[(df["item"] != "c") | (df["store"] != "B") | (df["ds"] > df["ds"].unique()[-15])]
    model = forecaster([member := mlforecast()]).fit(df)
    with pytest.warns(UserWarning, match=r"LinearRegression failed on 1 series.*'B/c'"):
        found = means(model)
    np.testing.assert_allclose(found["A/a"], truth["A/a"], rtol=0.14)
    assert not hasattr(member, "models_")

    with pytest.warns(UserWarning, match=r"cannot hold the members \['MLForecast'\].*members="):
        model.save(tmp_path / "m")
    with pytest.raises(ValueError, match=r"load\(path, members=\[...\]\)"):
        E2EForecaster.load(tmp_path / "m")
    assert means(E2EForecaster.load(tmp_path / "m", members=[mlforecast()])).equals(found)


def test_an_mlforecast_in_the_wrong_place_or_frequency_is_told_so(mlforecast):
    with pytest.raises(TypeError, match=r"pass `members=\[...\]`"):
        forecaster(model=mlforecast()).fit(None)
    with pytest.raises(ValueError, match="has freq='MS', but the steps of `df` are 1 days"):
        forecaster([mlforecast("MS")]).fit(sales(length=30)[0])
