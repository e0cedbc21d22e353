"""Today's losses over those of the release in pinned.json. Prints Markdown."""

import argparse
import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import leaderboard
import m5
import m5_data
import m5_score
import numpy as np
import pandas as pd
import public_data
from league_methods import from_bottom_rows
from markdown_tables import markdown
from panel import LEAGUE_QUANTILES, Panel

PINNED = json.loads(Path(__file__).with_suffix(".json").read_text())
RELEASE = PINNED.pop("release")


def league_loss(data: Path, name: str) -> float:
    panel = Panel(public_data.load(data, name), public_data.LEAGUE[name])
    scores = pd.concat(
        window.score(from_bottom_rows("default", window, LEAGUE_QUANTILES))
        for window in panel.windows()
    )
    return scores["loss"].groupby(level=0).mean().mean()


def m5_loss(data: Path, cutoff: int, config: str, scorer: Path | None) -> float:
    model = m5.fit(m5.forecaster(config), m5_data.load(data / "m5", cutoff))
    wspl = m5_score.wspl_by_level(argparse.Namespace(data=data / "m5", scorer=scorer), cutoff)
    return np.mean(wspl(model.predict(m5_data.HORIZON, quantiles=m5_data.QUANTILES)))


def source(data: Path, group: str, name: str) -> Path:
    if group == "league":
        return public_data.path(data, name)
    return leaderboard.path(data, name) if group == "leaderboard" else data / "m5"


def loss(args: argparse.Namespace, group: str, name: str) -> float:
    if group == "league":
        return league_loss(args.data, name)
    if group == "leaderboard":
        return leaderboard.task_loss(args.data, name)
    return m5_loss(args.data, int(name), "default" if group == "m5" else "paper", args.scorer)


def entries(wanted: list[str]) -> Iterator[tuple[str, str]]:
    """Each (group, name) that a word of `wanted` matches; all of them if there is no word."""
    for group, losses in PINNED.items():
        for name in losses:
            if not wanted or {group, name, f"{group}:{name}"} & set(wanted):
                yield group, name


def ratios(losses: dict[tuple[str, str], float]) -> str:
    """A row for each loss, and after each group the geometric mean of its ratios."""
    rows = {}
    for group in dict.fromkeys(group for group, _ in losses):
        logs = []
        for name, pinned in PINNED[group].items():
            if (today := losses.get((group, name))) is not None:
                rows[group, name] = f"{today:.5f}", f"{pinned:.5f}", f"{today / pinned:.4f}"
                logs.append(np.log(today / pinned))
        rows[group, "geometric mean"] = "", "", f"{np.exp(np.mean(logs)):.4f}"
    index = pd.MultiIndex.from_tuples(rows, names=["group", "entry"])
    return markdown(pd.DataFrame(rows.values(), index, ["today", RELEASE, "ratio"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=f"{', '.join(PINNED)}, an entry, or GROUP:ENTRY")
    public_data.add_data_flag(parser)
    parser.add_argument("--scorer", type=Path, help="for a copy of M5 with short item histories")
    args = parser.parse_args()
    if unknown := [word for word in args.only if not any(entries([word]))]:
        parser.error(f"{unknown} are no groups or entries of pinned.json")
    warnings.simplefilter("ignore", UserWarning)

    losses = {}
    for group, name in entries(args.only):
        if (file := source(args.data, group, name)).exists():
            losses[group, name] = loss(args, group, name)
            print(f"{group}:{name}: {losses[group, name]:.5f}", file=sys.stderr)
        else:
            print(f"{group}:{name} is left out, since {file} is missing.", file=sys.stderr)
    if not losses:
        raise SystemExit("No data was found. Pass --data, or see benchmarks/README.md.")
    print(ratios(losses))


if __name__ == "__main__":
    main()
