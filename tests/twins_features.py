"""The twin of the share features: one series and one origin, each sum taken anew over its past."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np

SHORT, USUAL, LONG, LONGEST = 2, 3, 4, 5  # places among the six decays


def faded(values, decay):
    """The sum in which the last value weighs 1, the one before it `decay`, and so on."""
    return sum(value * decay**age for age, value in enumerate(reversed(list(values))))


def total(days, name, decay):
    return faded([getattr(day, name) for day in days], decay)


def log_ratio(sold, expected):
    return np.log((sold + 0.5) / (expected + 0.5))


def dispersion(days, decay):
    squares = faded([day.error**2 for day in days], decay[LONG])
    return (squares + 1) / (total(days, "size", decay[LONG]) + 1)


def noise(days, decay):
    return np.log((total(days, "error", decay) + 1) / (total(days, "size", decay) + 1))


def stock(days, decay):
    """Sales and exposure while in stock, and the days since the last sale.

    A pause that missed over four sales is cut out. Another's exposure goes to the sale after it.
    """
    sales = [i for i, day in enumerate(days) if day.sold]
    sold, exposed = days[0].sold, days[0].exposed
    for last, this in pairwise(sales):
        paused = total(days[last + 1 : this], "exposed", 1)
        steps, paused = (1, 0) if paused * sold / exposed > 4 else (this - last, paused)
        sold = decay[USUAL] ** steps * sold + days[this].sold
        exposed = decay[USUAL] ** steps * exposed + days[this].exposed + paused
    return sold, exposed, days[sales[-1] + 1 :]


def missed(days, decay):
    sold, exposed, pause = stock(days, decay)
    return total(pause, "exposed", 1) * sold / exposed


def season_sums(days, phase, decay=0.97, usual="usual"):
    same = [day for day in days if day.phase == phase and not day.lost]
    return total(same, "sold", decay), total(same, usual, decay)


def until_last_season(days, season):
    """Up to the first day of the last season; nothing if no season's worth came before it."""
    starts = [i for i in range(season, len(days)) if days[i].t // season > days[i - 1].t // season]
    return days[: starts[-1] + 1] if starts and season > 1 else []


def season_strength(days, season, decay):
    """The pseudo-count of the seasonal indices."""
    if not (days := until_last_season(days, season)):
        return 1e30
    sold, usual = np.transpose([season_sums(days, phase) for phase in range(season)])
    excess = np.sum((sold - usual) ** 2 / (usual + 1)) - 1.2 * dispersion(days, decay) * season
    return dispersion(days, decay) / (max(excess, 0) / (usual.sum() + 1) + 0.002)


def season_index(days, phase, season, decay):
    (sold, usual), strength = season_sums(days, phase), season_strength(days, season, decay)
    return (sold + strength) / (usual + strength)


def week_sums(days, t, week, index):
    same = [day for day in days if (day.t - t) % week == 0 and not day.lost]
    return total(same, "sold", 0.97), total(same, "usual", 0.97) * index


def weekly_factor(days, t, season, week, decay):
    if not week or not (then := until_last_season(days, season)):
        return 1
    indices = [season_index(then, phase, season, decay) for phase in range(season)]
    sold, usual = np.transpose([week_sums(then, w, week, indices[w % season]) for w in range(week)])
    excess = np.sum(((sold - usual) ** 2 - 1.2 * dispersion(then, decay) * usual) / (usual + 1))
    strength = dispersion(then, decay) / (max(excess, 0) / (usual.sum() + 1) + 0.002)
    sold, usual = week_sums(days, t, week, season_index(days, t % season, season, decay))
    return (sold + strength) / (usual + strength)


def regression(days, values, decay):
    """One covariate's slope, by a Newton step on each date, and its long and its short mean."""
    days = [day for day in days if not day.lost and not np.isnan(values[day.t])]
    slope, gaps = 0, []
    long = short = values[days[0].t] if days else np.nan
    for count, day in enumerate(days, 1):
        gaps.append(values[day.t] - long)
        information = faded(np.square(gaps) * [seen.size for seen in days[:count]], 0.998)
        ridge = day.dispersion * (8 * np.square(gaps).max() + 0.3)
        slope += gaps[-1] * (day.sold - day.expected) / (information + ridge)
        long += gaps[-1] * max(1 / count, 1 - decay[LONGEST])
        short += (values[day.t] - short) * (1 - decay[SHORT])
    return slope, long, short


def effect(days, covariates, t, decay):
    fits = [regression(days, values, decay) for values in covariates]
    terms = [slope * (x - long) for x, (slope, long, _) in zip(covariates[:, t], fits, strict=True)]
    return np.clip(np.nansum(terms), -3, 3)


def counted_days(sales, exposure, covariates, decay, season, week):
    """The known dates with exposure from the first sale on, each judged by those before it."""
    days = []
    for t, (sold, exposed) in enumerate(zip(sales, exposure, strict=True)):
        if np.isnan(sold) or not exposed > 0 or not (sold or days):
            continue
        day = SimpleNamespace(t=t, phase=t % season, sold=sold, expected=0.75 * sold, one=1)
        day.plain = exposed * np.exp(effect(days, covariates, t, decay))
        weekly = weekly_factor(days, t, season, week, decay)
        day.exposed = day.plain * season_index(days, day.phase, season, decay) * weekly
        if days:
            recent = total(days, "sold", decay[SHORT]) + 0.1
            day.expected = day.exposed * recent / total(days, "exposed", decay[SHORT])
        day.error, day.size = abs(sold - day.expected), (sold + day.expected) / 2
        day.zero, day.lost = sold == 0, sold == 0 and missed(days, decay) > 4
        days.append(day)
        share = total(days, "sold", decay[USUAL]) / total(days, "exposed", decay[USUAL])
        day.usual, day.dispersion = day.plain * share, dispersion(days, decay)
        day.usual_in_week = day.usual * weekly
    return days


def last_year(days, year, origin, target):
    """The days around the latest date like the target whose surroundings are all past."""
    reach, then = year // 36, target - year
    while year and then + reach >= origin:
        then -= year
    return [day for day in days if year and abs(day.t - then) <= reach]


def compute_features(sales, exposure, covariates, decay, season, year, week, origin, target):
    """The row of features, in the kernel's order."""
    days = counted_days(sales[:origin], exposure[:origin], covariates, decay, season, week)
    if not days:
        return np.r_[np.nan, np.zeros(21 + 2 * len(covariates))]
    sums = [(total(days, "sold", each), total(days, "exposed", each)) for each in decay]
    share = (sums[USUAL][0] + 0.1) / sums[USUAL][1]
    level = np.log((sums[USUAL][0] + 0.1) / total(days, "one", decay[USUAL]))
    sums[USUAL], pause = stock(days, decay)[:2], stock(days, decay)[2]
    index, prior = season_index(days, target % season, season, decay), 2 * dispersion(days, decay)
    recent_sold, recent_usual = season_sums(days, target % season, 0.75, "usual_in_week")
    then = last_year(days, year, origin, target)
    means = [regression(days, values, decay)[1:] for values in covariates]
    return np.r_[
        np.log(share),
        level,
        noise(days, decay[LONG]),
        np.log(dispersion(days, decay)) - level,
        noise(days, decay[SHORT]) - noise(days, decay[LONG]),
        np.log1p(missed(days, decay)),
        np.log1p(len(pause)),
        total(days, "lost", decay[LONGEST]) / total(days, "one", decay[LONGEST]),
        len(days) ** -0.5,
        total(days, "zero", decay[USUAL]) / total(days, "one", decay[USUAL]),
        np.log(dispersion(days, decay)),
        bool(then),
        [log_ratio(sold, share * exposed) for sold, exposed in sums],
        np.log(index * weekly_factor(days, target, season, week, decay)),
        log_ratio(recent_sold + prior * index, (recent_usual + prior) * index),
        log_ratio(total(then, "sold", 1), share * total(then, "plain", 1)),
        effect(days, covariates, target, decay),
        np.nan_to_num(covariates[:, [target]] - np.reshape(means, (-1, 2))).ravel(),
    ]
