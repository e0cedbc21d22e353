"""How the levels below the selection group the bottom series, within cells and across them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .spec import combine_codes
from .structure import Hierarchy


@dataclass(frozen=True)
class Grouping:
    """Labels of the bottom series.

    Attributes:
        cell: Its cell.
        block: The first cell of its block. A series that divides a cell lies in one block.
        chain: Its series in some lower levels, coarsest first, each of which divides the cells
            further. On M5 that is the item, which all stores share.
        cell_numbers: For each cell, its number in the whole hierarchy.
    """

    cell: np.ndarray
    block: np.ndarray
    chain: list[np.ndarray]
    cell_numbers: np.ndarray

    def of_series(self, series: np.ndarray) -> "Grouping":
        """The grouping of some whole blocks."""
        cells, cell = np.unique(self.cell[series], return_inverse=True)
        return Grouping(
            cell,
            self.block[series],
            [labels[series] for labels in self.chain],
            self.cell_numbers[cells],
        )


def split_by_cell(
    S: sparse.csr_array, cell: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row and column of each entry of S, and whether that row holds the column's whole cell."""
    entries, sizes = S.tocoo(), np.bincount(cell)
    pair, example = combine_codes([entries.row, cell[entries.col]], S.nnz)
    whole = np.bincount(pair) == sizes[cell[entries.col[example]]]
    return entries.row, entries.col, whole[pair]


def _blocks(S: sparse.csr_array, cell: np.ndarray) -> np.ndarray:
    row, column, whole = split_by_cell(S, cell)
    n_cells = cell.max() + 1
    linking = np.isin(row, row[~whole])
    ends = (n_cells + row[linking], cell[column[linking]])
    links = sparse.csr_matrix(
        (np.ones(len(ends[0]), bool), ends), shape=(n_cells + S.shape[0],) * 2
    )
    component = connected_components(links, directed=False)[1][:n_cells]
    _, first_cell, component = np.unique(component, return_index=True, return_inverse=True)
    return first_cell[component][cell]


def group_leaves(hierarchy: Hierarchy, cell: np.ndarray) -> Grouping:
    options = []
    for name, rows in hierarchy.levels.items():
        labels = None if hierarchy.is_bottom(name) else hierarchy.labels(rows)
        if labels is not None:
            pieces = len(combine_codes([cell, labels], len(cell))[1])
            options.append((pieces, len(rows), name, np.unique(labels, return_inverse=True)[1]))
    chain, groups = [], cell
    for *_, labels in sorted(options, key=lambda option: option[:3]):
        finer, examples = combine_codes([groups, labels], len(cell))
        if len(examples) > groups.max() + 1:
            chain.append(labels)
            groups = finer
    return Grouping(cell, _blocks(hierarchy.S, cell), chain, np.arange(cell.max() + 1))
