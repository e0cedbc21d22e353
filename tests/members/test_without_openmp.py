"""Without an OpenMP runtime, importing LightGBM raises an OSError."""

import sys

import numpy as np
import pytest
import shop

from nixtla_e2etd import E2EForecaster, E2ETopDown

REMEDY = r"OpenMP runtime: .*(libomp|libgomp|Visual C)"


@pytest.fixture
def remove_openmp(monkeypatch, tmp_path):
    def remove():
        (tmp_path / "lightgbm.py").write_text("raise OSError('libgomp.so.1: cannot open')")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.delitem(sys.modules, "lightgbm", raising=False)

    return remove


def test_a_fit_goes_on_without_trees_and_gives_the_remedy_once(remove_openmp):
    df = shop.sales(days=200)
    remove_openmp()
    with pytest.warns(UserWarning, match=REMEDY) as caught:
        model = E2EForecaster(shop.SPEC, n_jobs=2).fit(df)
    assert len(caught) == 1
    assert "without trees" in model.summary()
    total = shop.column(model.predict(7))[0].sum()
    np.testing.assert_allclose(total, 7 * df["y"].sum() / 200, rtol=0.05)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_fit_that_has_no_trees_anyway_says_nothing(remove_openmp):
    remove_openmp()
    E2EForecaster(shop.SPEC).fit(shop.sales(days=40, items=2))
    E2EForecaster(shop.SPEC, reconciler=E2ETopDown.paper()).fit(shop.sales(days=200))


def test_a_saved_model_with_trees_gets_the_remedy_and_is_not_called_damaged(
    remove_openmp, tmp_path
):
    E2EForecaster(shop.SPEC).fit(shop.sales(days=200)).save(tmp_path / "model")
    remove_openmp()
    with pytest.raises(ModuleNotFoundError, match=rf"^This model has trees.*{REMEDY}"):
        E2EForecaster.load(tmp_path / "model")
