r"""Each series' response to the covariates, pooled from series to item to all.

$$\mu_{it} = b_{it}\, u_{it} \exp(x_{it}^\top \beta_i), \qquad
\beta_i \sim N(\beta_g, D_s), \quad \beta_g \sim N(\beta_0, D_g)$$

$u$ is a known exposure and $b$ a slowly moving baseline, which is profiled out: only short-term
changes of $x$ count. Group $g$ is the series' peers. Each Newton step of the quasi-likelihood is a
Gaussian model in $\beta$, solved exactly by passing precisions up and means down. A sample of the
series gives $\beta_0$ and the diagonal $D_s$ and $D_g$, by the highest marginal likelihood.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.discounting import two_sided_sums
from ...core.threads import slices
from ...hierarchy.structure import membership

_NEWTON_STEPS, _LONGEST_STEP, _SETTLED = 6, 1.5, 0.03  # the last two in logs
_VARIANCE_ROUNDS = 3  # in each Newton step
# Before any data, covariates that span about 1 have slopes within a factor of e^2 over all series;
# items differ by about a third, and an item's series by a fifth. The data soon overrule
# these guesses, so that a column that explains nothing is shrunk away at all three levels.
_OVERALL_VARIANCE, _GROUP_VARIANCE, _SERIES_VARIANCE = 4.0, 0.05, 0.02
_LEAST_EFFECT = 0.03  # the overall slope to expect of a column that shows none
_WEIGHT_OF_GUESS = 0.2  # in series
# Neighbouring dates and stores err together, so a value tells less than an independent one would.
DEPENDENCE = 3.0
_MEMORY = 15  # the half-life of a date's weight, in half-lives of the baseline: responses drift
FEWEST_SEASONS = 3  # to tell a season from the covariates
_LARGEST_EFFECT = 4.0  # in logs
_VALUES_AT_ONCE = 2**22
_TINY = np.float32(1e-12)


class Prior(NamedTuple):
    """The slopes of all series, and how they, the groups' and the series' vary; each (columns,)."""

    mean: np.ndarray
    overall_variance: np.ndarray
    group_variance: np.ndarray
    series_variance: np.ndarray


class Observations(NamedTuple):
    """Some series' history.

    Attributes:
        sales: (series, dates), zero where `exposure` is.
        exposure: The same shape; zero where the sales are unknown.
        columns: Gives the covariates of some series, (series, columns, dates or more).
        n_columns: How many there are.
        group: Each series' group, from 0 up.
    """

    sales: np.ndarray
    exposure: np.ndarray
    columns: Callable[[slice], np.ndarray]
    n_columns: int
    group: np.ndarray

    def until(self, length: int) -> "Observations":
        return self._replace(sales=self.sales[:, :length], exposure=self.exposure[:, :length])

    def batches(self) -> list[slice]:
        size = _VALUES_AT_ONCE // (self.n_columns * self.sales.shape[1])
        return slices(len(self.sales), max(1, size))


def smooth(values: np.ndarray, half_life: float) -> np.ndarray:
    """As `two_sided_sums`, and never zero."""
    return two_sided_sums(values + _TINY, half_life)


def seasonal_index(sales: np.ndarray, exposure: np.ndarray, season: int, length: int) -> np.ndarray:
    """Each phase's sales over those around it, on `length` dates from the first."""
    usual = exposure * smooth(sales, season) / smooth(exposure, season)
    phase = np.arange(length) % season
    by_phase = membership(phase[: sales.shape[1]]).T
    index = (sales @ by_phase + 1e-3) / (usual @ by_phase + 1e-3)
    return index.astype(np.float32)[:, phase]


def log_effect(columns: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The logarithm of the factor on sales, (series, dates)."""
    logs = np.einsum("nkt,nk->nt", columns, slopes.astype(np.float32))
    return logs.clip(-_LARGEST_EFFECT, _LARGEST_EFFECT)


def expected_sales(sales: np.ndarray, exposure: np.ndarray, half_life: float) -> np.ndarray:
    return exposure * smooth(sales, half_life) / smooth(exposure, half_life)


def linearised(
    data: Observations,
    slopes: np.ndarray,
    half_life: float,
    rows: slice,
    more: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns and any `more`, less their slow changes; each value's weight; and its mean."""
    sales, dates = data.sales[rows], data.sales.shape[1]
    x = data.columns(rows)[:, :, :dates]
    exposure = data.exposure[rows] * np.exp(log_effect(x, slopes[rows]))
    near_sales, near_exposure = smooth(sales, half_life), smooth(exposure, half_life)
    mean = exposure * near_sales / near_exposure
    x = x if more is None else np.hstack([x, more])
    x = x - smooth(x * exposure[:, None], half_life) / near_exposure[:, None]
    # The variance grows as the mean to the power 1.5, between a count's and a percentage error's.
    usual = near_sales / smooth(np.sign(exposure), half_life)
    excess = np.sqrt((mean + _TINY) / usual)
    dispersion = ((sales - mean) ** 2 / excess).sum(axis=1) / (mean.sum(axis=1) + _TINY)
    floor = 1e-6 * usual.mean(axis=1) + 1e-6  # for a series without noise
    recency = 0.5 ** (np.arange(dates, dtype=np.float32)[::-1] / (_MEMORY * half_life))
    weight = recency / excess / (DEPENDENCE * dispersion + floor)[:, None]
    return x, weight, mean


def _newton_terms(
    data: Observations, slopes: np.ndarray, half_life: float, rows: slice
) -> np.ndarray:
    """The precision H, and H beta + gradient, side by side: (series, columns, columns + 1)."""
    x, weight, mean = linearised(data, slopes, half_life, rows)
    precision = ((x * (weight * mean)[:, None]) @ x.transpose(0, 2, 1)).astype(np.float64)
    gradient = np.einsum("nkt,nt->nk", x, weight * (data.sales[rows] - mean))
    return np.dstack([precision, gradient + np.einsum("nkl,nl->nk", precision, slopes[rows])])


def _upward(terms: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """What children with this `variance` about their parent say of the parent."""
    return np.linalg.solve(np.eye(len(variance)) + terms[..., :-1] * variance, terms)


def _deviation(terms: np.ndarray, parent: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return variance * (terms[..., -1] - (terms[..., :-1] * parent[..., None, :]).sum(axis=-1))


def _likelier(
    terms: np.ndarray, deviation: np.ndarray, variance: np.ndarray, guess: float
) -> np.ndarray:
    freedom = variance * np.einsum("nkk->k", terms[..., :-1])
    return ((deviation**2).sum(axis=0) + _WEIGHT_OF_GUESS * guess) / (freedom + _WEIGHT_OF_GUESS)


def _pool(
    terms: np.ndarray, group: np.ndarray, prior: Prior, learn: bool
) -> tuple[np.ndarray, Prior]:
    """The series' slopes; and the prior, which is improved if we are to `learn` it."""
    mean, overall_variance, group_variance, series_variance = prior
    of_series = _upward(terms, series_variance)
    summed = (membership(group) @ of_series.reshape(len(terms), -1)).reshape(-1, *terms.shape[1:])
    of_groups = _upward(summed, group_variance)
    if learn:
        of_all = _upward(of_groups.sum(axis=0, keepdims=True), overall_variance)
        mean = _deviation(of_all, 0 * mean, overall_variance)[0]
    groups = _deviation(of_groups, mean, group_variance)
    series = _deviation(of_series, (mean + groups)[group], series_variance)
    if learn:
        prior = Prior(
            mean,
            _likelier(of_all, mean[None], overall_variance, _LEAST_EFFECT**2),
            _likelier(of_groups, groups, group_variance, _GROUP_VARIANCE),
            _likelier(of_series, series, series_variance, _SERIES_VARIANCE),
        )
    return (mean + groups)[group] + series, prior


def fit_slopes(
    data: Observations, half_life: float, prior: Prior | None = None
) -> tuple[np.ndarray, Prior]:
    """Each series' slopes, (series, columns), and the prior: learned, unless it is given."""
    learn, ones = prior is None, np.ones(data.n_columns)
    prior = prior or Prior(
        0 * ones, _OVERALL_VARIANCE * ones, _GROUP_VARIANCE * ones, _SERIES_VARIANCE * ones
    )
    slopes = np.tile(prior.mean, (len(data.sales), 1))
    for _ in range(_NEWTON_STEPS):
        terms = np.concatenate([_newton_terms(data, slopes, half_life, b) for b in data.batches()])
        for _ in range(_VARIANCE_ROUNDS if learn else 1):
            better, prior = _pool(terms, data.group, prior, learn)
        step = (better - slopes).clip(-_LONGEST_STEP, _LONGEST_STEP)
        slopes += step
        if np.abs(step).max() < _SETTLED:
            break
    return slopes, prior
