"""Signs in a symbol's finished bars that they were misread, or are not daily bars at all."""

from calendar import FRIDAY, SATURDAY, SUNDAY
from collections.abc import Sequence
from datetime import UTC, datetime, time, timedelta, tzinfo
from itertools import pairwise
from math import log10
from statistics import median_low

from streamfit.engine.bar import Bar
from streamfit.ingest.files.advice import prefixed
from streamfit.ingest.files.bars.history import DAY, HOUR, History
from streamfit.ingest.files.report import first_of
from streamfit.ingest.files.values.symbols import spelling
from streamfit.phrases import quoted

_PERIODS = ((11, "weekly", 52), (45, "monthly", 12), (135, "quarterly", 4))
_FURTHEST_EAST = 14 * HOUR
_EVENING_LEAD = 7 * HOUR
"""The longest `_lead` that counts as the evening before: from 17:00 UTC to midnight."""
_SAMPLE = 50
_US_CLOSES = (20 * HOUR, 21 * HOUR)
"""New York's close in UTC, in summer and winter. A bar stamped then is of that very day."""
_EVENING = time(16)
_UNIX = datetime(1970, 1, 1, tzinfo=UTC)
_UNIX_DAY = _UNIX.toordinal()


class Symptoms:
    """Collects warnings over all symbols. Each kind is given once, naming the first symbol."""

    def __init__(self) -> None:
        self._found: dict[str, tuple[str, list[str | None]]] = {}
        self._calendars: dict[str, None] = {}
        self._spellings: dict[str, list[str]] = {}

    def look_at(self, symbol: str | None, bars: Sequence[Bar], history: History) -> None:
        """Check one symbol, whose `history` has been finished into `bars`."""
        texts = {
            "sparse": _not_daily(bars, history.periods_per_year),
            "weekends": _flat_weekends(bars),
            "tenfold": _tenfold(bars),
            "early": _day_early([*bars, *history.passed_over.values()], history),
            **history.notes,
        }
        for kind, text in texts.items():
            if text:
                self._found.setdefault(kind, (text, []))[1].append(symbol)
        if symbol is not None:
            self._spellings.setdefault(spelling(symbol), []).append(symbol)
        if history.days.warning and not texts["early"]:
            self._calendars[history.days.warning] = None

    def warnings(self) -> list[str]:
        found = [prefixed(f"the bars{_of(names)} ", text) for text, names in self._found.values()]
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


def _not_daily(bars: Sequence[Bar], periods_per_year: float) -> str | None:
    if len(bars) < 3 or (bars[-1].day - bars[0].day).days < 3 * (len(bars) - 1):
        return None
    gap = median_low((after.day - before.day).days for before, after in pairwise(bars))
    if gap < 6:
        return None
    name, periods = next((period[1:] for period in _PERIODS if gap <= period[0]), ("yearly", 1))
    if periods == round(periods_per_year):
        return None
    return (
        f"are {gap} days apart, so they look {name}, not daily; "
        f"estimates are then per bar, and volatilities need --periods-per-year {periods}"
    )


def _flat_weekends(bars: Sequence[Bar]) -> str | None:
    """Warn of weekends that the vendor has filled with the market's last price."""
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


def _day_early(bars: Sequence[Bar], history: History) -> str | None:
    """Warn of daily bars that are stamped with the start of their day, on the evening before.

    Such stamps are the midnights of a zone east of the one that they were read in.
    """
    zone, instants = history.days.zone, history.stamps == "instant"
    if history.stamps is None or str(zone) == "Etc/UTC":
        return None
    furthest = _FURTHEST_EAST if instants else _EVENING_LEAD
    sample = ((bar, _lead(bar)) for bar in bars[:: len(bars) // _SAMPLE + 1])
    if not any(lead <= furthest and _is_before_its_midnight(it, lead, UTC) for it, lead in sample):
        return None
    usual, steady = _at_one_midnight(bars, furthest)
    read_in = UTC if history.stamps == "offset" else zone  # A zone changes nothing for an offset.
    early = [bar for bar, lead in steady if _is_before_its_midnight(bar, lead, read_in)]
    if instants:
        shifted = not usual or _is_shifted_week([bar.day.weekday() for bar in early], usual, zone)
    else:
        # A stamp with a date of its own is believed, unless the market trades Sunday to Thursday.
        traded = {bar.day.weekday() for bar in early if bar.high > bar.low}
        shifted = SUNDAY in traded and traded.isdisjoint((FRIDAY, SATURDAY))
    if len(early) < 2 or not shifted:
        return None
    if history.stamps == "local":
        starts = min(_stamp(bar).astimezone(zone).time() for bar in early)
        return (
            f"are stamped {starts:%H:%M} from Sunday to Thursday, so their dates may be a day "
            f"early; if so, give --day-starts {starts:%H:%M}"
        )
    hours = -(-max(lead for _, lead in steady) // HOUR)
    # An offset keeps its own date in any zone, until a calendar cuts the days.
    return (
        f"are stamped {_clock(-usual % DAY)} UTC, which is midnight at UTC+{_clock(usual)}, so "
        f"their dates may be a day early; if so, give {'' if instants else '--calendar 24/5 and '}"
        f"--timezone {f'Etc/GMT-{hours}' if hours else 'UTC'}"
    )


def _at_one_midnight(bars: Sequence[Bar], furthest: int) -> tuple[int, list[tuple[Bar, int]]]:
    """Find a zone at whose midnight nearly all bars are stamped, up to `furthest` µs east of UTC.

    Returns how far the zone is ahead of UTC, and those bars, each with its `_lead`. If there is no
    such zone, there are no bars.
    """
    stamped = [bar for bar in bars if bar.first is not None and bar.first == bar.last]
    leads = list(map(_lead, stamped))
    near = [lead for lead in leads if lead <= furthest]
    if len(near) < 2:
        return 0, []
    usual = median_low([it for it in near if it] if 4 * near.count(0) < 3 * len(near) else [0])
    # Summer time moves midnight by an hour, and the newest row may be a live quote.
    steady = [it for it in zip(stamped, leads, strict=True) if abs(it[1] - usual) in (0, HOUR)]
    if usual % (HOUR // 4) or len(steady) < min(0.9 * len(bars), max(len(bars) - 1, 2)):
        return 0, []
    return usual, steady


def _lead(bar: Bar) -> int:
    """The µs from the bar's stamp to the next midnight in UTC."""
    return -(bar.first or 0) % DAY


def _stamp(bar: Bar) -> datetime:
    return _UNIX + timedelta(microseconds=bar.first or 0)


def _is_before_its_midnight(bar: Bar, lead: int, zone: tzinfo) -> bool:
    """Whether the bar was dated before the UTC day that starts `lead` µs after its stamp."""
    if bar.day.toordinal() >= _UNIX_DAY + ((bar.first or 0) + lead) // DAY:
        return False
    # A user who names the zone has vouched for stamps in its working hours.
    return zone is UTC or not lead or _stamp(bar).astimezone(zone).time() >= _EVENING


def _is_shifted_week(weekdays: list[int], lead: int, zone: tzinfo) -> bool:
    """Whether the weekdays suggest a week read a day early, which runs from Sunday to Thursday."""
    latest = max(weekdays, default=0)
    if zone is not UTC:
        return latest == SUNDAY and FRIDAY not in weekdays
    return latest > FRIDAY or (latest < FRIDAY and DAY - lead not in _US_CLOSES)


def _clock(micros: int) -> str:
    return f"{micros // HOUR:02}:{micros % HOUR * 60 // HOUR:02}"
