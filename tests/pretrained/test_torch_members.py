"""The members that need torch, with Chronos-2's real weights. See `make test-pretrained`."""

import numpy as np
import pandas as pd
import pytest
import rivals
from cycles import CYCLE, forecaster, means, sales
from huggingface_hub import snapshot_download
from neuralforecast import NeuralForecast
from neuralforecast.models import NLinear
from test_league import panel_of

from nixtla_e2etd import E2EForecaster
from nixtla_e2etd.cli import main
from nixtla_e2etd.core.dates import Dates
from nixtla_e2etd.core.settings import Settings
from nixtla_e2etd.history.panel import read_panel
from nixtla_e2etd.members.added.base import PlainDrivers
from nixtla_e2etd.members.added.chronos import Chronos


def test_chronos_finds_a_cycle_from_the_hub_and_from_a_folder(tmp_path):
    df, truth = sales()
    model = forecaster(["chronos-2"]).fit(df)
    np.testing.assert_allclose(means(model)["total"], truth["total"], rtol=0.1)
    model.save(tmp_path / "m")
    assert means(E2EForecaster.load(tmp_path / "m")).equals(means(model))

    df.to_csv(tmp_path / "sales.csv", index=False)
    flags = f"--by store --by store,item --h {CYCLE} --samples 300 --out {tmp_path / 'f.csv'}"
    member = f"chronos-2:{snapshot_download('amazon/chronos-2')}"
    assert main(["forecast", str(tmp_path / "sales.csv"), *flags.split(), "--member", member]) == 0
    total = pd.read_csv(tmp_path / "f.csv").query("unique_id == 'total'")["E2ETopDown"]
    np.testing.assert_allclose(total, means(model)["total"], rtol=0.01)


def test_chronos_reads_the_covariates_and_passes_over_gaps():
    rng = np.random.default_rng(0)
    deal = 1.0 * (rng.random((1, 210)) < 0.2)
    history = rng.poisson(100 + 100 * deal[:, :200]) * np.where(rng.random(200) < 0.05, np.nan, 1)
    drivers = PlainDrivers(Dates.counted(0, 210), deal[:, :, None], ["deal"])
    member = Chronos(Settings(), "chronos-2")
    member.fit(read_panel(history, np.zeros(1, int)), drivers.between(0, 200))
    found = member.predict(drivers.between(200, 210))
    assert deal[0, 200:].any()
    np.testing.assert_allclose(found.mean, 100 + 100 * deal[:, 200:], rtol=0.1)
    np.testing.assert_allclose(found.sd, np.sqrt(found.mean), rtol=0.4)


def test_the_benchmarks_rival_reads_the_covariates_but_no_later_sales():
    deal = 1.0 * (np.random.default_rng(0).random((2, 150)) < 0.3)
    y = np.random.default_rng(1).poisson(100 + 100 * deal) * (np.arange(150) < 143)
    window = panel_of(1.0 * y, deal=deal).windows()[-1]
    median = rivals.chronos(window, np.array([0.5]))[1:, :, 0]
    np.testing.assert_allclose(median, 100 + 100 * deal[:, 143:], rtol=0.12)


def test_a_folder_without_weights_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"has no config\.json"):
        forecaster([f"chronos-2:{tmp_path}"]).fit(None)


def test_a_neuralforecast_joins_for_as_many_steps_as_it_has(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    df, truth = sales()
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
    network = NLinear(
        10, 2 * CYCLE, max_steps=150, learning_rate=0.02, windows_batch_size=64, **quiet
    )
    model = forecaster([NeuralForecast([network], "D", "standard")]).fit(df)
    found = means(model)["total"]
    np.testing.assert_allclose(found[:10], truth["total"][:10], rtol=0.1)
    assert found.iloc[10] == pytest.approx(means(forecaster().fit(df))["total"].iloc[10], rel=0.01)
