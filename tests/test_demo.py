import pandas as pd

from nixtla_e2etd import demo
from nixtla_e2etd.cli import main


def test_the_demo_scores_every_level_and_plots(tmp_path, capsys, monkeypatch):
    deli = demo.load_grocery().query("department == 'DELI'")
    monkeypatch.setattr(demo, "load_grocery", lambda: deli)
    assert main(["demo", "--out", str(tmp_path / "demo.png")]) == 0
    *_, bottom, mean, _ = (line.split() for line in capsys.readouterr().out.splitlines())
    assert (bottom[0], mean[0]) == ("department/category/product", "mean")
    assert all(0.1 < float(loss) < 0.6 for loss in bottom[1:] + mean[1:])
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_dollars_in_a_key_are_not_mathematics(tmp_path):
    name = r"$5 \off $"
    sales = pd.DataFrame({"ds": pd.date_range("2024-01-01", periods=3), "y": 1})
    sales[demo.GROCERY_SPEC[-1]] = name
    ends = [f"E2ETopDown-{end}-{width}" for end in ("lo", "hi") for width in (80, 95)]
    forecast = sales.assign(unique_id=name, **dict.fromkeys(["E2ETopDown", *ends], 1.0))
    figure = demo._plot(sales, forecast)
    figure.savefig(tmp_path / "demo.png")
    assert figure.axes[1].get_title() == name
