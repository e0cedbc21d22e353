"""What a fit set aside or read as a break, as a frame."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ...history.anomalies import Anomalies
from ..sales.rows import Sales


def anomalies_frame(found: Anomalies, sales: Sales) -> Any:
    """In the library of `df`, and with the same column types whether or not it has rows."""
    names, timeline = sales.names, sales.timeline
    first = int(found.positions.min(initial=0))
    times = timeline.column(first, timeline.length)[found.positions - first]
    backend = times.implementation

    def text(values: np.ndarray) -> Any:
        return nw.new_series("", ["", *values.tolist()], backend=backend)[1:]

    columns = {
        names.id: text(sales.hierarchy.ids[found.rows]),
        names.time: times,
        names.target: found.sales.astype(np.float64),
        "expected": found.expected.astype(np.float64),
        "kind": text(found.kinds),
    }
    plain = {
        name: nw.maybe_reset_index(own) if isinstance(own, nw.Series) else own
        for name, own in columns.items()
    }
    return nw.from_dict(plain, backend=backend).to_native()
