import gc
from pathlib import Path
from types import SimpleNamespace

import contract
import pytest
import shop
from hierarchicalforecast.utils import aggregate
from statsforecast import StatsForecast
from statsforecast.models import SeasonalNaive

import nixtla_e2etd
from nixtla_e2etd.cli import main


def pytest_addoption(parser):
    parser.addoption("--every-twin", action="store_true", help="run each twin on every case")


def pytest_collection_finish():
    gc.freeze()  # or each full collection would visit every object of the imported libraries


def pytest_generate_tests(metafunc):
    if twin := metafunc.definition.get_closest_marker("twin"):
        pairs = contract.pairs_for(*twin.args, every=metafunc.config.getoption("every_twin"))
        metafunc.parametrize("case", pairs, ids="-".join, indirect=True)


@pytest.fixture
def case(request):
    return contract.case_of(*request.param)


@pytest.fixture(params=["pandas", "polars"])
def backend(request):
    return request.param


@pytest.fixture
def df():
    return shop.sales()


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command in a new folder, after writing some CSV files. Gives its standard error."""
    monkeypatch.chdir(tmp_path)

    def run(line, code=0, **files):
        for name, content in files.items():
            text = content if isinstance(content, str) else content.to_csv(index=False)
            Path(f"{name}.csv").write_text(text)
        found, err = main(line.split()), capsys.readouterr().err
        assert found == code, err
        return err

    return run


@pytest.fixture(scope="session")
def host():
    """What a user of hierarchicalforecast has before reconciling."""
    rows = shop.sales(days=127).assign(all="all")
    Y_df, S_df, tags = aggregate(rows, shop.HOST_SPEC)
    is_past = Y_df["ds"] < Y_df["ds"].unique()[-7]
    models = StatsForecast([nixtla_e2etd.AutoETSX(7, alias="ETS"), SeasonalNaive(7)], freq="D")
    Y_hat_df = models.forecast(df=Y_df[is_past], h=7, level=[80], fitted=True)
    return SimpleNamespace(
        Y_hat_df=Y_hat_df,
        Y_df=models.forecast_fitted_values()[["unique_id", "ds", "y", "ETS", "SeasonalNaive"]],
        actuals=Y_df[~is_past],
        S_df=S_df,
        S=S_df.iloc[:, 1:].to_numpy(),
        sparse_S=aggregate(rows, shop.HOST_SPEC, sparse_s=True)[1],
        tags=tags,
    )
