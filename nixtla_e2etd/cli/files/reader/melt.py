"""Tables with a column per product."""

from collections.abc import Collection

from ....core.notices import listing, notify
from .date_parts import part_named
from .header import unnamed_columns
from .numbers import is_number
from .table import FileTable


def product_columns(table: FileTable, taken: Collection[int], known: dict[str, bool]) -> list[int]:
    """The columns of amounts among those that have no other role. They are added to the `known`."""

    def holds_amounts(column: int) -> bool:
        # One number is enough, so that a typo is an error and cannot hide a product.
        values = table.columns[column].values
        return known.get(table.name(column), not len(values) or any(map(is_number, values)))

    unnamed = unnamed_columns(table, taken)
    named = [i for i, name in enumerate(table.header) if name != "" and i not in {*taken, *unnamed}]
    products = [i for i in named if holds_amounts(i) and not part_named(table.header[i])]
    skipped = [table.name(column) for column in sorted(set(named) - set(products))]
    known |= dict.fromkeys(skipped, False) | dict.fromkeys(map(table.name, products), True)
    if skipped := skipped + [f"column {column + 1}" for column in unnamed]:
        notify(f"{table.source}: --melt skipped {listing(skipped)}, as they name no amounts.")
    if not products:
        raise ValueError(f"{table.source} has no columns of amounts for --melt. Check its header.")
    seen: set[str] = set()
    for name in map(table.name, products):
        if name in seen:
            raise ValueError(
                f"{table.source} has two columns named {name!r}. Rename or remove one."
            )
        seen.add(name)
    return products
