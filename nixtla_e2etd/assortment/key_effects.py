"""What a series' keys say of its size: a sum of one random effect for each key, in logs.

    log(sales of series i) = mean + sum_k effect_k[key_k(i)] + error,    effect_k ~ N(0, v_k).

References:
    Searle, Casella and McCulloch (1992), "Variance Components", for the EM estimates of v_k.
"""

from dataclasses import dataclass

import numpy as np

_SWEEPS = 12  # nested keys settle in a few, and crossed ones in about ten
_LEAST_VARIANCE = 1e-4


@dataclass(frozen=True)
class KeyEffects:
    """The fitted effects. A value that it did not see has the effect NaN.

    Attributes:
        mean: The log of a series whose effects are all zero.
        effects: For each key, by its code.
        variances: Of each key's effects, and then of the error.
        smearing: The log of the mean of exp(effect) for each key, and then of exp(error).
    """

    mean: float
    effects: list[np.ndarray]
    variances: np.ndarray
    smearing: np.ndarray

    @classmethod
    def fit(cls, keys: np.ndarray, logs: np.ndarray, sizes: np.ndarray) -> "KeyEffects":
        """Fit to the log sales of series with these `keys`, (series, keys), coded below `sizes`."""
        columns, mean = np.ascontiguousarray(keys.T), float(logs.mean())
        counts = [np.bincount(codes, minlength=n) for codes, n in zip(columns, sizes, strict=True)]
        effects, errors = [np.zeros(size) for size in sizes], logs - mean
        variances = np.full(len(sizes) + 1, max(logs.var(), _LEAST_VARIANCE) / 2)
        for _ in range(_SWEEPS):
            used = 0.0  # degrees of freedom
            for key in np.argsort(sizes, kind="stable"):
                codes, count, old = columns[key], counts[key], effects[key]
                shrunk = count + variances[-1] / variances[key]
                effects[key] = (np.bincount(codes, errors, len(old)) + count * old) / shrunk
                errors -= (effects[key] - old)[codes]
                freedom = (count / shrunk).sum()
                variances[key] = max((effects[key] ** 2).sum() / freedom, _LEAST_VARIANCE)
                used += freedom
            left = max(len(logs) - used, 1, len(logs) / 10)
            variances[-1] = max((errors**2).sum() / left, _LEAST_VARIANCE)
        by_series = [effect[codes] for effect, codes in zip(effects, columns, strict=True)]
        smearing = np.log([np.exp(values).mean() for values in (*by_series, errors)])
        seen = [np.where(n > 0, effect, np.nan) for effect, n in zip(effects, counts, strict=True)]
        return cls(mean, seen, variances, smearing)

    def of(self, keys: np.ndarray) -> np.ndarray:
        """The effects of some series, (series, keys)."""
        return np.column_stack([effect[k] for effect, k in zip(self.effects, keys.T, strict=True)])

    def predict(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log of the mean, and the variance of the log. An unseen key is like any seen one."""
        effects = self.of(keys)
        unseen = np.isnan(effects)
        known = np.where(unseen, self.smearing[:-1], effects).sum(axis=1)
        variance = (unseen * self.variances[:-1]).sum(axis=1) + self.variances[-1]
        return self.mean + known + self.smearing[-1], variance
