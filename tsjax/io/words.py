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
    "year": "year yr yy yyyy jahr annee an ano anno jaar 年 isoyear epiyear mmwryear fiscalyear",
    "quarter": "quarter qtr quartal trimestre",
    "month": "month mo mon mm mnth monat mois mes mese maand 月",
    "week": "week wk woche kw semaine semana weekofyear weeknumber weekno isoweek epiweek mmwrweek",
    "dekad": "dekad dekade",
    "day": "day dy dd da dayofmonth tag jour dia giorno dag 日",
    "dayofyear": "doy dayofyear yearday yday jday julianday julian",
    "hour": "hour hr hh he hourending hourofday hora heure stunde ora uur hhmm hrmn 时",
    "minute": "minute min mn mi minuto",
    "second": "second sec ss sekunde",
    "period": "period settlementperiod interval halfhour tradingperiod",
    "weekday": "weekday dayofweek dow",
}
_PART_OF = {word: part for part, words in _PARTS.items() for word in words.split()}
_DATES = _set(
    "date dates datetime timestamp ds yyyymmdd yyyymm yyyyww yearweek yearmonth datum fecha "
    "zeitstempel 日期 дата"
)
_TIMES = _set("time ts dt epoch unix unixtime utc zeit uhrzeit zeitpunkt data temps tiempo 时间")
_STEPS = _set("t step timestep timeidx timeindex")
_COUNTERS = _set("record recnum rec index idx no nr row rowid rownames id instant sno srno seq")
_SERIES = _set("id uniqueid series ticker symbol variable stockcode")
SERIES_COLUMNS = _set("unique_id series_id item_id series ticker symbol")
_GROUPS = _set(
    "store item sku product station site sensor device meter region country state city zone "
    "location name code key dept shop node channel account customer building unit outlet branch "
    "warehouse plant article category brand department market county province district hospital "
    "filiale laden produkt artikel magasin produit tienda producto negozio prodotto loja produto"
)
_DEALS = _set(
    "order invoice transaction receipt ticket booking sale event session line bill payment "
    "bestellung auftrag rechnung beleg commande facture pedido factura"
)
_PEOPLE = _set("customer client user member cashier employee account")
_NUMBERS = _set("id no nr nbr num number nummer code ref key")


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


def parts_in(name: str) -> set[str]:
    """The parts of a stamp that a name such as `year_week` speaks of."""
    pieces = {
        "yyyyww": "week",
        "yearweek": "week",
        "yearmonth": "month",
        "yyyymm": "month",
    } | _PART_OF
    return {pieces[word] for word in _split(name) if word in pieces}


def names_epidemic(name: str) -> bool:
    return any(word.startswith(("epi", "mmwr")) for word in _split(name))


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


def _subject(name: str) -> set[str]:
    """What a name such as `store_nbr` or `orderid` numbers."""
    known = _GROUPS | _DEALS | _PEOPLE
    stems = (re.sub(r"(id|no|nr|number|nummer)$", "", word) for word in _split(name))
    words = {
        stem if stem in known else word for stem, word in zip(stems, _split(name), strict=True)
    }
    return words - _NUMBERS or words


def names_group(name: str) -> bool:
    subject = _subject(name)
    return names_series(name) or (bool(subject) and subject <= _GROUPS)


def names_deal(name: str) -> bool:
    """Whether a name could be that of an order's number."""
    return bool(_subject(name)) and _subject(name) <= _DEALS


def names_state(name: str) -> bool:
    """Whether a name could as well be that of a passing condition, as of a machine."""
    return _subject(name) <= {"state", "code", "key", "unit", "name", "category"}


def names_season(name: str) -> bool:
    return not {"season", "saison", "phase", "era", "split"}.isdisjoint(_split(name))


def names_person(name: str) -> bool:
    return not _PEOPLE.isdisjoint(_subject(name))


def names_identifier(name: str) -> bool:
    """Whether a name says that its numbers label something, as `invoice_no` does."""
    subject, words = _subject(name), _split(name)
    labels = subject != set(words) and words[0] not in _NUMBERS  # "no. sale" is a count
    return (len(words) > 1 and words[-1] == "id") or (
        labels and subject <= (_GROUPS | _DEALS | _PEOPLE)
    )
