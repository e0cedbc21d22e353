from nixtla_e2etd.cli import demo, main


def test_the_demo_scores_every_level_and_plots(tmp_path, capsys, monkeypatch):
    deli = demo.load_grocery().query("department == 'DELI'")
    monkeypatch.setattr(demo, "load_grocery", lambda: deli)
    assert main(["demo", "--out", str(tmp_path / "demo.png")]) == 0
    *_, bottom, mean, _ = (line.split() for line in capsys.readouterr().out.splitlines())
    assert (bottom[0], mean[0]) == ("department/category/product", "mean")
    assert all(0.1 < float(loss) < 0.6 for loss in bottom[1:] + mean[1:])
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
