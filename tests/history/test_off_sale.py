"""How much evidence makes a covariate's value mean "not on sale"."""

import numpy as np
import pytest

from nixtla_e2etd.drivers.bottom.encoding import choose_encoding, count_values
from nixtla_e2etd.hierarchy.covariate import Covariate


def off_sale_values(sales, listed, step_days=1):
    covariate = Covariate(np.arange(len(sales)), listed.astype(np.float32))
    evidence = count_values(covariate, sales * listed, np.zeros(len(sales), int), step_days)
    return choose_encoding([evidence]).off_sale_values


@pytest.mark.parametrize(
    ("step_days", "steps", "values"),
    [
        (1, 19, ()),
        (1, 20, (0,)),
        (1 / 24, 48, ()),
        (1 / 24, 480, (0,)),
        (7, 4, ()),
        (7, 10, (0,)),
    ],
)
def test_the_pause_must_be_long_in_days_and_in_steps(step_days, steps, values):
    listed = np.ones((3, 1000))
    listed[0, 100 : 100 + steps] = 0
    assert off_sale_values(np.ones((3, 1000)), listed, step_days) == values


def test_a_slow_seller_is_idle_for_a_month_by_chance():
    sales, listed = np.ones((2, 3, 1000))
    sales[0], listed[0, 101:131] = np.arange(1000) % 50 == 0, 0
    assert off_sale_values(sales, listed) == ()


def test_a_lost_day_of_the_whole_cell_says_nothing_of_its_items():
    listed = np.ones((30, 100))
    listed[:, 40] = 0
    assert off_sale_values(np.ones((30, 100)), listed) == ()
