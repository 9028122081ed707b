"""The words that files use for times, identifiers and missing values."""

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
_JOINED_PARTS = {"yyyyww": "week", "yearweek": "week", "yyyymm": "month", "yearmonth": "month"}
_DATES = _set(
    "date dates datetime timestamp ds yyyymmdd yyyymm yyyyww yearweek yearmonth datum fecha "
    "zeitstempel 日期 дата"
)
_TIMES = _set("time ts dt epoch unix unixtime utc zeit uhrzeit zeitpunkt data temps tiempo 时间")
_STEPS = (_DATES | _TIMES | _set("t step timestep timeidx timeindex")) - {"data"}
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
_THINGS = _GROUPS | _DEALS | _PEOPLE


def folded(text: str) -> str:
    """Lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text.lower())
    return "".join(char for char in letters if not unicodedata.combining(char))


class Hints:
    """What a column's name suggests that the column holds.

    >>> Hints("Store No").group, Hints("order_id").deal, Hints("Hour (UTC)").part
    (True, True, 'hour')
    """

    def __init__(self, name: str) -> None:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\(.*?\)|\[.*?\]", " ", name[:200]))
        words = re.findall(r"[^\W_]+", folded(spaced))
        whole, used = "".join(words), set(words)

        # The part of a stamp that the whole name means, and those that `year_week` speaks of.
        self.part = _PART_OF.get("".join(word for word in words if word not in ("utc", "local")))
        self.parts = {_PART_OF.get(word) or _JOINED_PARTS.get(word, "") for word in words} - {""}
        self.date = bool(used & _DATES)
        self.time = self.date or bool(used & _TIMES or self.part)
        self.step = whole in _STEPS or bool(self.part)  # A step's number, as `t` is.
        self.season = bool(used & {"season", "saison", "phase", "era", "split"})
        self.epidemic = any(word.startswith(("epi", "mmwr")) for word in words)
        self.counter = name == "#" or words[:1] == ["unnamed"] or whole in _COUNTERS

        # What a name such as `store_nbr` or `orderid` numbers.
        stems = {word: re.sub(r"(id|no|nr|number|nummer)$", "", word) for word in words}
        things = {stem if stem in _THINGS else word for word, stem in stems.items()}
        things = things - _NUMBERS or things
        self.group = whole in _SERIES or words[-1:] == ["id"] or set() < things <= _GROUPS
        self.deal = set() < things <= _DEALS
        self.person = bool(things & _PEOPLE)
        self.lasting = self.group and not (self.deal or self.person)
        # It could as well be a passing condition, as of a machine.
        self.state = things <= {"state", "code", "key", "unit", "name", "category"}
        # Its numbers are labels, as those of `invoice_no` are. "no. sale" is a count.
        numbered = things != used and words[0] not in _NUMBERS and things <= _THINGS
        self.identifier = numbered or words[1:][-1:] == ["id"]
