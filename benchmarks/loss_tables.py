"""Tables of losses as Markdown."""

import pandas as pd


def loss_table(losses: pd.DataFrame, mean: bool = True, bold: bool = True) -> str:
    """A column for each method, the lowest loss of each row in bold, and a last row of means."""
    if mean:
        losses = pd.concat([losses, losses.mean().to_frame("mean").T]).rename_axis(
            losses.index.name
        )
    lines = [[str(losses.index.name), *losses.columns], ["---", *["---:"] * losses.shape[1]]]
    for label, row in losses.iterrows():
        lines.append([str(label), *(_cell(loss, bold and loss == row.min()) for loss in row)])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _cell(loss: float, lowest: bool) -> str:
    if pd.isna(loss):
        return "did not finish"
    return f"**{loss:.4f}**" if lowest else f"{loss:.4f}"
