"""The code of each page runs, and gives what the page leads a reader to expect."""

import ast
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from nixtla_e2etd import datasets

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python\n" in page.read_text()
]


def run(page):
    """The page's variables after each block. As in a notebook, `_` is a last expression's value."""
    namespace = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        code = ast.parse(block)
        last = code.body.pop() if isinstance(code.body[-1], ast.Expr) else None
        exec(compile(code, page.name, "exec"), namespace)
        namespace["_"] = last and eval(ast.unparse(last), namespace)
        yield SimpleNamespace(**namespace)


def total(forecast, column="E2ETopDown"):
    return forecast.loc[forecast["unique_id"] == "total", column].to_numpy()


def daily(df):
    return df.groupby("ds")["y"].sum().asfreq("D", fill_value=0)


def assert_continues(forecast, df):
    """The products add up to the total, and that stays near the last eight weeks' sales."""
    products = forecast[forecast["unique_id"].str.count("/") == 2]
    np.testing.assert_allclose(products.groupby("ds")["E2ETopDown"].sum(), total(forecast))
    assert total(forecast).mean() == pytest.approx(daily(df)[-56:].mean(), rel=0.1)


def check_readme(first, *_):
    assert_continues(first.forecast, first.df)


def check_assortment(page):
    means = page.forecast.pivot(index="ds", columns="unique_id", values="E2ETopDown")
    assert (means["CHEESES/VEGAN CHEESE"] > 0).tolist() == [False] * 7 + [True] * 7
    assert (means["SANDWICHES"] > 0).tolist() == [True] * 4 + [False] * 10


def check_contributing(_, tried):
    weight = re.search(r"Seasonal median's weight\n  total: (\d+)%", tried._)
    assert 5 <= int(weight[1]) <= 60  # on steady sales it is a little worse than the smoothing
    assert_continues(tried.model.predict(28), tried.df)


def check_disturbed_history(found, shelf, credited, declared):
    assert found._.loc[("DRY", "stock-out"), "start"].strftime("%F") == "2017-10-26"
    whole, ignored, flagged = shelf._["E2ETopDown"]
    assert abs(flagged - whole) < (whole - ignored) / 2
    assert credited._["y"].tolist() == [408, -359]
    assert credited._["expected"].between(5, 25).all()
    undeclared, one_off, new_level = declared._["E2ETopDown"]
    assert one_off < undeclared < new_level
    assert one_off == pytest.approx(found.df[shelf.is_best]["y"][-63:-7].mean(), rel=0.3)
    assert new_level == pytest.approx(2 * declared.last_week["y"].mean(), rel=0.15)


def check_evaluation(backtest, scores, card, baseline):
    theirs = card.card.set_index(["metric", "level"])["erp"]
    assert theirs["bias", "total"] == pytest.approx(0.2)
    mean_losses = backtest.losses.drop(columns="level").mean()
    assert mean_losses["E2ETopDown"] < 1.1 * mean_losses[["S-empD", "WLS"]].min()
    over_steps = scores.by_step.groupby("level", sort=False)["E2ETopDown"].mean()
    np.testing.assert_allclose(over_steps, scores.by_level["E2ETopDown"])
    windows = scores.windows.query("unique_id == 'total'")
    inside = windows["y"].between(windows["E2ETopDown-lo-80"], windows["E2ETopDown-hi-80"])
    reported = scores.inside.query("level == 'total' and interval == 80")["E2ETopDown"]
    assert reported.item() == pytest.approx(inside.mean())
    same_weekday = daily(baseline.df).to_numpy()[-7::-7]
    assert total(baseline.forecast, "S-empD")[0] == pytest.approx(same_weekday.mean())


def check_every_day(nightly, backtest):
    assert str(nightly.forecast["ds"].min().date()) == "2017-09-13"
    assert_continues(nightly.forecast, nightly.df)
    assert nightly.E2EForecaster.load("shop.e2etd").predict(28, [80, 95]).equals(nightly.forecast)
    assert backtest.losses[False] != backtest.losses[True]
    assert backtest.losses[False] == pytest.approx(backtest.losses[True], rel=0.05)


def check_file_format(page):
    keys = list(page.keys)
    expected = page.df.astype(dict.fromkeys(keys, str)).set_index([*keys, "ds"])["y"]
    stored = page.sales.stack()
    assert stored[stored > 0].to_dict() == expected[expected > 0].to_dict()


def check_holidays(by_code, listed):
    def width(day):
        row = by_code.forecast.set_index(["unique_id", "ds"]).loc["total"].loc[day]
        return row["E2ETopDown-hi-95"] - row["E2ETopDown-lo-95"]

    assert width("2017-11-22") > 1.3 * width("2017-11-15")
    np.testing.assert_allclose(total(listed.forecast), [350, 650, 350, 350], rtol=0.08)


def check_lead_time(page):
    demand = np.quantile(page.paths[0].sum(axis=0), 0.95, method="inverted_cdf")
    assert page.order_up_to.loc["DELI"].iloc[-1] == demand


def check_members(added, given):
    weights = re.findall(r"Weight of (\w+)\n  total: (\d+)%", added._)
    assert [name for name, _ in weights] == ["SeasWA", "Naive"]
    assert int(weights[1][1]) < 15
    before, after = total(added.forecast), total(given.with_team)
    prior = 1 / (3 + 3)
    np.testing.assert_allclose(after[:7], (1 - prior) * before[:7] + prior * 120, rtol=0.06)
    np.testing.assert_allclose(after[7:], before[7:], rtol=0.01)


def check_planning(explained, overridden, ordered):
    why, best = explained.why.set_index("unique_id").drop(columns="ds"), explained.best
    np.testing.assert_allclose(why.iloc[:, 1:].sum(axis=1), why["E2ETopDown"])
    assert why.loc[best, "discount"] > 0
    units = overridden.units.pivot(index="ds", columns="unique_id", values="E2ETopDown")
    assert units[best][:7].sum() == pytest.approx(400, rel=0.01)
    prices = explained.df.dropna().groupby("product")["price"].last()
    assert total(overridden.revenue).item() == pytest.approx((units.sum() * prices).sum(), rel=1e-4)
    (order,) = ordered.orders.itertuples()
    assert order.order_up_to > units[best][:12].sum()
    assert order.order == 24 * np.ceil((order.order_up_to - 168) / 24)


def check_questions(page):
    sold = daily(page.df)
    expected = [sold["2017-09-01":].sum() + 18 * sold[-56:].mean(), 31 * sold[-56:].mean()]
    np.testing.assert_allclose(total(page.months), expected, rtol=0.1)
    october = page.planned[page.planned["ds"] == "2017-10-01"]["E2ETopDown"]
    np.testing.assert_allclose([october.iloc[0], october.iloc[1:].sum()], page.budget["y"].item())


def check_upper_models(page, own_model):
    np.testing.assert_allclose(
        total(own_model.forecast), page.sales["y"][172:200].mean(), rtol=0.03
    )
    means, fair = total(page.forecast), page.fair[200:]
    np.testing.assert_allclose([means[~fair].mean(), means[fair].item()], [50, 80], rtol=0.06)


def check_usage(first, covariates, drop_in, upper_only):
    assert_continues(first.forecast, first.df)
    np.testing.assert_allclose(first.samples[0].mean(axis=1), total(first.forecast))
    assert_continues(covariates.forecast, first.df)
    base = drop_in.Y_hat_df.query("unique_id == 'DELI'")["AutoETSX"]
    for result in (drop_in.reconciled, upper_only.direct):
        means = result.pivot(index="ds", columns="unique_id", values="AutoETSX/E2ETopDown")
        np.testing.assert_allclose(means.filter(like="DELI/").sum(axis=1), means["DELI"])
        np.testing.assert_allclose(means["DELI"], base, rtol=0.05)


CHECKS = {
    "README.md": check_readme,
    "CONTRIBUTING.md": check_contributing,
    "assortment.md": check_assortment,
    "disturbed-history.md": check_disturbed_history,
    "evaluation.md": check_evaluation,
    "every-day.md": check_every_day,
    "file-format.md": check_file_format,
    "holidays.md": check_holidays,
    "lead-time.md": check_lead_time,
    "members.md": check_members,
    "planning.md": check_planning,
    "questions.md": check_questions,
    "upper-models.md": check_upper_models,
    "usage.md": check_usage,
}


@pytest.fixture(scope="module")
def grocery():
    """Read once, since most pages begin with it."""
    priced = datasets.load_grocery(prices=True)
    return lambda prices=False: priced.drop(columns=[] if prices else ["price", "discount"])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.real_data
def test_the_code_blocks_give_the_right_values(page, grocery, tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "load_grocery", grocery)
    monkeypatch.chdir(tmp_path)
    assert page.name in CHECKS, "A page with code needs a check, with an argument for each block."
    CHECKS[page.name](*run(page))
