"""The words that files use for times, identifiers and missing values."""

import functools
import re
import unicodedata


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
DATE_FILLERS = _set(
    "monday tuesday wednesday thursday friday saturday sunday mon tue tues wed thu thur thurs fri "
    "sat sun montag dienstag mittwoch donnerstag freitag samstag sonntag mo di mi do fr sa so "
    "lundi mardi mercredi jeudi vendredi samedi dimanche st nd rd th er of de at um t 年 月 日"
)
ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1,
    "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7,
    "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11,
}  # fmt: skip
MISSING = _set(
    "na n/a n.a. n.a nan -nan nat null none nil missing <na> #n/a #na #nv #value! #div/0! #ref! "
    "#num! #name? #null! - -- --- \u2013 \u2014 ? . .. ... : * ** *** \\n nd n/d n.d. k.a."
) | {"", "no data"}
UNITS = _set(
    "% c f k degc degf deg degrees celsius m mm cm km in ft s ms min h m/s km/h mph kt w kw mw gw "
    "wh kwh mwh w/m2 w/m^2 v a pa hpa kpa mbar bar kg g t l m3 m3/s ppm ppb usd eur gbp $ € £ "
    "°c °f ° count pcs unit units utc ts rn avg smp tot max std"
)

_PARTS = {
    "year": "year yr yy yyyy jahr annee an ano anno jaar 年",
    "quarter": "quarter qtr quartal trimestre",
    "month": "month mo mon mm mnth monat mois mes mese maand 月",
    "week": "week wk woche kw semaine semana weekofyear",
    "day": "day dy dd da dayofmonth tag jour dia giorno dag 日",
    "dayofyear": "doy dayofyear yearday yday jday julianday julian",
    "hour": "hour hr hh he hourending hourofday hora heure stunde ora uur hhmm hrmn 时",
    "minute": "minute min mn mi minuto",
    "second": "second sec ss sekunde",
    "period": "period settlementperiod interval halfhour tradingperiod",
    "weekday": "weekday dayofweek dow",
}
_PART_OF = {word: part for part, words in _PARTS.items() for word in words.split()}
_DATES = _set("date dates datetime timestamp ds yyyymmdd yyyymm datum fecha zeitstempel 日期 дата")
_TIMES = _set("time ts dt epoch unix unixtime utc zeit uhrzeit zeitpunkt data temps tiempo 时间")
_STEPS = _set("t step timestep timeidx timeindex")
_COUNTERS = _set("record recnum rec index idx no nr row rowid rownames id instant sno srno seq")
_SERIES = _set("id uniqueid series ticker symbol variable")
_GROUPS = _set(
    "store item sku product station site sensor device meter region country state city zone "
    "location name code key dept shop node channel account customer building unit"
)


def folded(text: str) -> str:
    """Lower case, without accents."""
    return "".join(
        char for char in unicodedata.normalize("NFKD", text.lower())
        if not unicodedata.combining(char)
    )  # fmt: skip


@functools.lru_cache(maxsize=4096)
def _split(name: str) -> tuple[str, ...]:
    name = re.sub(r"\(.*?\)|\[.*?\]", " ", name[:200])
    return tuple(re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def time_part(name: str) -> str | None:
    """The part of a stamp that a column of this name would hold."""
    return _PART_OF.get("".join(word for word in _split(name) if word not in ("utc", "local")))


def names_date(name: str) -> bool:
    return not _DATES.isdisjoint(_split(name))


def names_time(name: str) -> bool:
    return names_date(name) or not _TIMES.isdisjoint(_split(name)) or time_part(name) is not None


def names_step(name: str) -> bool:
    """Whether the whole name, not just a word in it, could label a step number."""
    whole = "".join(_split(name))
    return whole in (_DATES | _TIMES | _STEPS) - {"data"} or time_part(name) is not None


def names_counter(name: str) -> bool:
    words = _split(name)
    return name == "#" or words[:1] == ("unnamed",) or "".join(words) in _COUNTERS


def names_series(name: str) -> bool:
    words = _split(name)
    return "".join(words) in _SERIES or words[-1:] == ("id",)


def names_group(name: str) -> bool:
    words = [word for word in _split(name) if word not in ("nbr", "no", "nr", "number")]
    return names_series(name) or (bool(words) and _GROUPS.issuperset(words))
