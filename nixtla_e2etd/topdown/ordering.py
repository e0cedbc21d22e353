"""The default trees: they follow the levels below the cells, and put like beside like.

Series are ranked by their recent volume. A series that several cells share, such as an item in
all stores, has one rank in all of them, so their trees have the same splits.
"""

from typing import NamedTuple

import numpy as np

from ..hierarchy.grouping import Grouping
from ..hierarchy.selection import RECENT_DATES
from ..hierarchy.spec import combine_codes
from .tree import Forest, Tier, grow_forest, tier_within


class Trees(NamedTuple):
    """Trees, and how to walk them.

    Attributes:
        forest: The trees.
        visit_order: The leaves, with the members of each series close together.
        twins: (splits, 3): a name that the same split has in every cell of its block, or -1.
    """

    forest: Forest
    visit_order: np.ndarray
    twins: np.ndarray


def _is_within(inner: np.ndarray, outer: np.ndarray) -> bool:
    return len(combine_codes([inner, outer], len(inner))[1]) == inner.max() + 1


def arrange(grouping: Grouping, history: np.ndarray) -> Trees:
    count = len(history)
    recent = np.nan_to_num(history[:, -RECENT_DATES:]).astype(np.float64)
    # The second key only breaks ties, so that the order of S cannot. Both are exact sums.
    keys = [-recent.sum(axis=1), (recent * (np.arange(recent.shape[1]) ** 2 % 251)).sum(axis=1)]
    tiers: list[Tier] = []
    earlier: list[tuple[np.ndarray, np.ndarray]] = []  # each tier's labels, and rank in the block
    for level in grouping.chain:
        labels, example = combine_codes([grouping.block, level], count)
        parents = [rank[example] for outer, rank in earlier if _is_within(labels, outer)]
        family, _ = combine_codes([grouping.block[example], *parents], len(example))
        sums = [np.bincount(labels, key) for key in keys]
        tier = tier_within(family, *sums)
        tiers.append(Tier(tier.position[labels], tier.size[labels]))
        rank = tier_within(grouping.block[example], *parents, tier.position).position
        earlier.append((labels, rank[labels]))
    siblings, _ = combine_codes([grouping.cell, *grouping.chain], count)
    tiers.append(tier_within(siblings, *keys))
    forest = grow_forest(grouping.cell, tiers)

    twins = np.full((len(forest.children), 3), -1)
    visit_keys = [np.argsort(forest.order)]
    if earlier:
        rank = earlier[-1][1]
        visit_keys.append(rank)
        shared = np.flatnonzero(forest.tier == len(earlier) - 1)
        leaf = forest.order[forest.span[shared, 1]]
        first_of_family = rank[leaf] - tiers[-2].position[leaf]
        twins[shared] = np.c_[grouping.block[leaf], first_of_family, forest.divide[shared]]
    return Trees(forest, np.lexsort((*visit_keys, grouping.block)), twins)
