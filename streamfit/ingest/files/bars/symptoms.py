"""Signs in a symbol's finished bars that they were misread, or are not daily bars at all."""

from calendar import FRIDAY, SATURDAY, SUNDAY
from collections.abc import Sequence
from datetime import UTC, datetime, time, timedelta, tzinfo
from itertools import pairwise
from math import log10
from statistics import median_low

from streamfit.engine.bar import Bar
from streamfit.engine.days.trading_days import TradingDays
from streamfit.ingest.files.report import first_of
from streamfit.ingest.files.values.symbols import spelling
from streamfit.phrases import quoted

_PERIODS = ((11, "weekly", 52), (45, "monthly", 12), (135, "quarterly", 4))
_HOUR = 3600 * 10**6
"""In microseconds, as a bar's moments are."""
_FURTHEST_EAST = 14 * _HOUR
_US_CLOSES = (20 * _HOUR, 21 * _HOUR)
_EVENING = time(16)
_UNIX = datetime(1970, 1, 1, tzinfo=UTC)


class Symptoms:
    """Collects warnings over all symbols. Each kind is given once, naming the first symbol."""

    def __init__(self) -> None:
        self._found: dict[str, tuple[str, list[str | None]]] = {}
        self._calendars: dict[str, None] = {}
        self._spellings: dict[str, list[str]] = {}

    def look_at(
        self, symbol: str | None, bars: Sequence[Bar], days: TradingDays, *, instants: bool
    ) -> None:
        """Check one symbol. `instants` says that its dates were epochs or in UTC."""
        texts = {
            "sparse": _not_daily(bars),
            "weekends": _flat_weekends(bars),
            "tenfold": _tenfold(bars),
            "early": _day_early(bars, days) if instants else None,
        }
        for kind, text in texts.items():
            if text:
                self._found.setdefault(kind, (text, []))[1].append(symbol)
        if symbol is not None:
            self._spellings.setdefault(spelling(symbol), []).append(symbol)
        if days.warning:
            self._calendars[days.warning] = None

    def warnings(self) -> list[str]:
        found = [f"the bars{_of(symbols)} {text}" for text, symbols in self._found.values()]
        if alike := next((each for each in self._spellings.values() if each[1:]), None):
            found.append(
                f"the symbols {quoted(alike[0])} and {quoted(alike[1])} look alike, but are "
                "fitted apart; if they are one, spell them the same"
            )
        return [*found, *self._calendars]


def tenfold_jumps(bars: Sequence[Bar]) -> list[Bar]:
    """The bars that lie a power of ten from the one before, if the jumps go both ways."""
    jumps = [
        (after, power)
        for before, after in pairwise(bars)
        if (after.low > 7 * before.high or 7 * after.high < before.low)
        and min(before.low, after.low) > 0
        and after.split is None
        and abs((power := log10(after.high / before.high)) - round(power)) < 0.1
    ]
    return [bar for bar, _ in jumps] if len({power > 0 for _, power in jumps}) == 2 else []


def _of(symbols: list[str | None]) -> str:
    return "" if symbols == [None] else f" of {first_of(list(map(quoted, symbols)))}"


def _tenfold(bars: Sequence[Bar]) -> str | None:
    jumps = tenfold_jumps(bars)
    if not jumps:
        return None
    return (
        f"jump by a power of ten and back ({len(jumps):,} jumps, the first on {jumps[0].day}), "
        "as when decimal points are lost or units are mixed; check those days' prices"
    )


def _not_daily(bars: Sequence[Bar]) -> str | None:
    if len(bars) < 3 or (bars[-1].day - bars[0].day).days < 3 * (len(bars) - 1):
        return None
    gap = median_low((after.day - before.day).days for before, after in pairwise(bars))
    if gap < 6:
        return None
    name, periods = next((period[1:] for period in _PERIODS if gap <= period[0]), ("yearly", 1))
    return (
        f"are {gap} days apart, so they look {name}, not daily; "
        f"estimates are then per bar, and volatilities need --periods-per-year {periods}"
    )


def _flat_weekends(bars: Sequence[Bar]) -> str | None:
    """Some vendors fill the days on which a market is closed with its last price."""
    flat = [bar.day.weekday() for bar in bars if bar.high == bar.low]
    filled = sum(weekday >= SATURDAY for weekday in flat)
    if filled < 2 or 2 * len(flat) > len(bars):
        return None
    if flat.count(SATURDAY) < 0.9 * sum(bar.day.weekday() == SATURDAY for bar in bars):
        return None
    return (
        f"include {filled:,} flat ones on weekends, which make volatility read low; "
        "pass them over with --calendar 24/5, or with the exchange's calendar"
    )


def _day_early(bars: Sequence[Bar], days: TradingDays) -> str | None:
    """Warn of instants that look like the midnights of a zone east of the one they were read in."""
    stamped = [bar for bar in bars if bar.first is not None and bar.first == bar.last]
    leads = [-(bar.first or 0) % (24 * _HOUR) for bar in stamped]
    near = [lead for lead in leads if lead <= _FURTHEST_EAST]
    if len(near) < 2 or str(days.zone) == "Etc/UTC":
        return None
    usual = median_low(
        [lead for lead in near if lead] if 4 * near.count(0) < 3 * len(near) else [0]
    )
    # Summer time moves midnight by an hour, and the newest row may be a live quote.
    steady = [lead for lead in leads if abs(lead - usual) in (0, _HOUR)]
    if usual % (_HOUR // 4) or len(steady) < min(0.9 * len(bars), max(len(bars) - 1, 2)):
        return None
    early = [
        bar.day.weekday()
        for bar, lead in zip(stamped, leads, strict=True)
        if abs(lead - usual) in (0, _HOUR) and _is_before_its_midnight(bar, lead, days.zone)
    ]
    if len(early) < 2 or (usual and not _is_shifted_week(early, usual, days.zone)):
        return None
    hours = -(-max(steady) // _HOUR)
    return (
        f"are stamped {_clock(-usual % (24 * _HOUR))} UTC, which is midnight at "
        f"UTC+{_clock(usual)}, so their dates may be a day early; if so, give "
        f"--timezone {f'Etc/GMT-{hours}' if hours else 'UTC'}"
    )


def _is_before_its_midnight(bar: Bar, lead: int, zone: tzinfo) -> bool:
    """Whether the bar was dated before the UTC day that starts `lead` µs after its stamp."""
    stamp = _UNIX + timedelta(microseconds=bar.first or 0)
    if bar.day >= (stamp + timedelta(microseconds=lead)).date():
        return False
    # A user who names the zone has vouched for stamps in its working hours.
    return zone is UTC or not lead or stamp.astimezone(zone).time() >= _EVENING


def _is_shifted_week(weekdays: list[int], lead: int, zone: tzinfo) -> bool:
    """Whether the weekdays suggest a week read a day early, which runs from Sunday to Thursday."""
    latest = max(weekdays)
    if zone is not UTC:
        return latest == SUNDAY and FRIDAY not in weekdays
    return latest > FRIDAY or (latest < FRIDAY and 24 * _HOUR - lead not in _US_CLOSES)


def _clock(micros: int) -> str:
    return f"{micros // _HOUR:02}:{micros % _HOUR * 60 // _HOUR:02}"
