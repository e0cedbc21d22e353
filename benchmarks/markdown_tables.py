"""Tables as Markdown."""

import pandas as pd


def markdown(table: pd.DataFrame) -> str:
    """The index becomes the first columns. Numbers get three digits."""
    rules = ["---"] * table.index.nlevels + ["---:"] * table.shape[1]
    table = table.reset_index()
    cells = table.map(lambda value: f"{value:.3g}" if isinstance(value, float) else str(value))
    lines = [map(str, table.columns), rules, *cells.to_numpy()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def loss_cells(losses: pd.DataFrame, bold: bool = True) -> pd.DataFrame:
    cells = losses.map("{:.4f}".format).mask(losses.isna(), "did not finish")
    lowest = losses.eq(losses.min(axis=1), axis=0) & bold
    return cells.mask(lowest, "**" + cells + "**")


def loss_table(losses: pd.DataFrame, mean: bool = True, bold: bool = True) -> str:
    """A column for each method, the lowest loss of each row in bold, and a last row of means."""
    if mean:
        means = losses.mean().to_frame("mean").T
        losses = pd.concat([losses, means]).rename_axis(losses.index.name)
    return markdown(loss_cells(losses, bold).rename(index=str))
