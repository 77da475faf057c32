"""What the words of a table by age say: the kind of a column, a sex, a year, a unit."""

import re
import unicodedata

from ..tables.headers import key, without_unit, words
from .groups import parse_group

# The kinds of column. Those of a life table go by their symbols, and "Lx" stands for nLx, the person-years lived.
FERTILITY = "fertility"
SHARES = "shares"
BIRTHS = "births"
DEATHS = "deaths"
EXPOSURE = "exposure"
MIGRATION = "migration"
# These two are settled by their values: a survival is px or lx, and a number nx is of survivors or of people at risk.
SURVIVAL = "survival"
NUMBER = "nx"
# A standard error or a limit of another column.
UNCERTAINTY = "uncertainty"
# A step in a textbook's calculation, such as lx mx.
PRODUCT = "product"

# Each in the order in which a column is preferred.
DEATH_KINDS = ("mx", "qx", "lx", "px", "Lx", DEATHS, "dx")
BIRTH_KINDS = (FERTILITY, BIRTHS, SHARES)

MEANINGS = {
    "mx": "death rates (mx)",
    "qx": "chances of dying (qx)",
    "lx": "survivors (lx)",
    "px": "chances of surviving (px)",
    "Lx": "person-years lived (nLx)",
    "dx": "a cohort's deaths (dx)",
    DEATHS: "counts of deaths",
    FERTILITY: "birth rates",
    BIRTHS: "counts of births",
    SHARES: "shares of the total fertility",
}

_SYMBOLS = {
    "mx": "mx",
    "mux": "mx",
    "qx": "qx",
    "lx": "lx",
    "px": "px",
    "sx": SURVIVAL,
    "dx": "dx",
    "ex": "ex",
    "ax": "ax",
    "tx": "Tx",
    "kx": EXPOSURE,
    "nx": NUMBER,
    "fx": FERTILITY,
    "bx": FERTILITY,
    "asfr": FERTILITY,
}
_PRODUCT = re.compile(r"^(x|e?rx)?(lx[mbf]x|[mbf]xlx)")
_SYMBOL_WITH_SEX = re.compile(r"(n?[mqlLpe]x)([fmFM])")
# Searched for in a name without its spaces and accents. The first that is found counts.
_PHRASES = {
    MIGRATION: r"migra",
    "qx": r"(probability|chance|risk)of(dying|death)|deathprob|probdeath|sterbewahrsch|quotient"
    r"|(riesgo|probabili[dt]ad?)d[ei]m(ue|o)rte",
    "px": r"(probability|chance)ofsurviv(ing|al)(?!to)|probsurv|^(annual)?survival(rate|prob|chance)|uberlebenswahrsch",
    "Lx": r"^(numberof)?personyearslived(?!above)|^pylived|durchlebtejahre",
    "lx": r"survivors|numbersurviving|^alive$|leftalive|numberoflives|(number|proportion)alive|uberlebende"
    r"|survivants|s[uo]p(er|ra|bre)v+iv+i?ent",
    SURVIVAL: r"^(proportion)?surviv(al|ing)$",
    "ex": r"lifeexp|expectationoflife|lebenserwartung|speran[cz][ae]d[ei]vi",
    "mx": r"deathrate|mortali[td]|hazard|^death$|deaths(per(?!iod)|100)",
    FERTILITY: r"asfr|fertility|fecundi|fecondit|birthrate|maternity|births(per(?!iod)|100)|offspring|daughtersper"
    r"|^eggs|^seeds",
    DEATHS: r"deaths|^died$|^deces|gestorbene|defunciones",
    BIRTHS: r"births|naissances|geborene|nacimientos",
    EXPOSURE: r"exposure|exposed|atrisk|population|^pop(total|f|m|$)|^personyears$|^(numberof)?(women|people|persons)$",
}
_SHARE_WORDS = frozenset(["percent", "percentage", "pct", "share", "shares", "proportion", "proportionate"])
# Searched for in a name in lower case. "SE" alone may be Sweden, and "Upper" may start a region's name.
_UNCERTAIN = re.compile(
    r"(?<![a-z])(error|stderr|variance|[lu]cl|[lu]ci|s\.?[de]\.? ?\(|(lower|upper)[\W_]*($|\d|bound|limit|c[il]\b))"
)

# The ways in which a table counts migrants. Net departures are positive where more leave than arrive.
ARRIVALS = "arrivals"
DEPARTURES = "departures"
NET = "net"
NET_DEPARTURES = "net departures"
# Matched against the start of each word, with "in" and "out" joined to the word that follows.
_FLOWS = {
    ARRIVALS: r"i[mn]migr|inflow|arriv|zuzug|zuwander|einwander|entrees|entradas",
    DEPARTURES: r"emigr|outmigr|outflow|depart(ure|s$)|fortzug|wegzug|abwander|auswander|sorties|salidas",
    NET: r"net(to)?$|net(im|e|out)?migr|balance|\w*saldo|solde",
}
_BARE_FLOWS = {"in": ARRIVALS, "out": DEPARTURES}

FEMALE = "female"
MALE = "male"
BOTH_SEXES = "total"
_SEXES = {
    FEMALE: "f female females women woman femmes feminin frauen weiblich mujeres femmine kvinnor kvinner vrouwen",
    MALE: "m male males men man hommes masculin manner mannlich hombres maschi menn mannen",
    BOTH_SEXES: "t total both bothsexes all btsx ensemble insgesamt",
}
# The codes of men and women that make sense only as a pair: M is a man beside W, and a "mujer" beside H.
# The digits are those of ISO 5218.
_SEX_CODES = (("m", "w"), ("m", "k"), ("m", "v"), ("h", "f"), ("h", "m"), ("1", "2"))
# The databases put the sex in a file's name: mxF and popM at the UN, fltper and mltper at the HMD.
_SEX_IN_FILE_NAME = re.compile(r"(?:^|(?<=mx)|(?<=pop)|(?<=_))([FM])(?![A-Za-z])|\b([fm])lt(?:per|coh)")

# Names as keys, the likeliest first.
_AGE_NAMES = (
    "age agegroup agegrp agelabel ageclass ageinterval agerange agex xage ages x agegrpstart agestart startage agefrom "
    "exactage alter altersgruppe altersjahre vollendetesalter edad eta idade leeftijd"
)
KEY_NAMES = {
    "year": (
        "year years periodstart period time timelabel calendaryear timeperiod referencedate refdate cohort jahr annee"
    ),
    "country": (
        "country countryname countryorarea regionsubregioncountryorarea location region area entity geo popname code "
        "cntry countrycode"
    ),
    "sex": "sex gender sexe geschlecht sexo",
}
_BOOKKEEPING = "n width agegrpspan agespan ageend ageto openinterval index locid varid sexid midperiod periodend notes"
# A name of more words than this that starts with "age" describes a rate, not the ages.
MOST_WORDS_FOR_AGE = 5

YEAR = re.compile(r"[xy]?((?:1[5-9]|2[0-3])\d\d)(?:\.0+)?(?:\s*[-\u2013_/]\s*(\d{4}|\d\d)|([+-]))?", re.IGNORECASE)

HEADS_IN = {"thousands": 1e3, "millions": 1e6}
_COUNT_UNITS = {
    "thousands": r"thousand|\b1?[,.' ]?000s\b|\(1?[,.' ]?000\)|\bin 1[,. ]?000\b|\bths\b|milliers|tausend",
    "millions": r"million",
}


def unaccented(text: object) -> str:
    """A text without the marks on its letters."""
    letters = unicodedata.normalize("NFKD", str(text))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def symbol_in(name: str) -> str | None:
    """The life table's symbol in a name, as it is written there: "nDx" in "ven.nDx", and "qx" in "q(x)"."""
    joined = re.sub(r"[(_]x(,\s*n)?\)?(?![A-Za-z])", "x", unaccented(name), flags=re.IGNORECASE)
    for token in re.findall(r"[A-Za-z]+", joined):
        if with_sex := _SYMBOL_WITH_SEX.fullmatch(token):
            return with_sex[1]
        if token.lower() in _SYMBOLS or token.lower().removeprefix("n") in _SYMBOLS:
            return token
    return None


def kind_of(name: str) -> str | None:
    """What a column of this name holds, if the name says.

    Examples
    --------
    >>> [kind_of(name) for name in ("q(x)", "nLx", "Exposures", "percent_asfr", "rate")]
    ['qx', 'Lx', 'exposure', 'shares', None]
    """
    bare = key(unaccented(name))
    if _PRODUCT.search(bare):
        return PRODUCT
    if symbol := symbol_in(name):
        kind = _SYMBOLS.get(symbol.lower()) or _SYMBOLS[symbol.lower().removeprefix("n")]
        if kind == "lx" and symbol not in ("lx", "LX"):
            return "Lx"
    else:
        kind = next((kind for kind, phrase in _PHRASES.items() if re.search(phrase, bare)), "")
    if kind and _UNCERTAIN.search(name.casefold()):
        return UNCERTAINTY
    is_share = "%" in name or bool(_SHARE_WORDS & set(words(name))) or bare.startswith(("pasfr", "percent"))
    if is_share and (kind in (FERTILITY, BIRTHS) or bare in _SHARE_WORDS):
        return SHARES
    return kind or None


def is_life_table_column(name: str) -> bool:
    """Whether a column of this name shows its table to be one of rates by age, and not of individuals."""
    return kind_of(name) in ("mx", "qx", "lx", "px", "Lx", "ex", FERTILITY)


def sex_named(label: object) -> str | None:
    """The sex that a label such as "F" or "Both sexes" stands for."""
    bare = key(unaccented(label))
    return next((sex for sex, spellings in _SEXES.items() if bare in spellings.split()), None)


def sexes_coded(labels: list[str]) -> dict[str, str]:
    """The sex that each label of one column stands for, where it stands for any.

    Examples
    --------
    >>> sexes_coded(["H", "M", "Total"])
    {'H': 'male', 'M': 'female', 'Total': 'total'}
    """
    held = set(map(key, labels))
    pair = next((each for each in _SEX_CODES if held >= set(each)), ())
    codes = dict(zip(pair, (MALE, FEMALE), strict=False))
    return {each: sex for each in labels if (sex := codes.get(key(each)) or sex_named(each))}


def flow_named(text: str, in_prose: bool = False) -> str | None:
    """Whether a text speaks of arrivals, of departures or of their balance. None if of neither, or of both apart.

    Examples
    --------
    >>> [flow_named(text) for text in ("male_emigrants", "In", "Net out-migration", "Net migrants in 2020", "value")]
    ['departures', 'arrivals', 'net departures', 'net', None]
    """
    spaced = " ".join(words(unaccented(text)))
    parts = re.sub(r"\b(in|out) (?=migr|flow)", r"\1", spaced).split()
    found = {flow for flow, form in _FLOWS.items() if any(re.match(form, word) for word in parts)}
    if any(re.match(r"net(e|out)migr", word) for word in parts):
        return NET_DEPARTURES
    if not found and not in_prose:
        others = [word for word in parts if not sex_named(word) and kind_of(word) != MIGRATION]
        return _BARE_FLOWS.get(" ".join(others))
    if NET in found:
        return NET_DEPARTURES if found == {NET, DEPARTURES} else NET
    return found.pop() if len(found) == 1 else None


def sex_in(text: str) -> str | None:
    """The one sex that a column's name or a title speaks of."""
    if whole := sex_named(text):
        return whole
    parts = words(text)
    if with_sex := _SYMBOL_WITH_SEX.fullmatch(text):
        return sex_named(with_sex[2])
    # A single letter counts only at the end, as in mx_f, since m(x) is a death rate.
    telling = [word for word in parts if len(word) > 1 and word != "all"] + parts[-1:]
    found = {sex for word in telling if (sex := sex_named(word))}
    if len(found) > 1:
        found.discard(BOTH_SEXES)
    return found.pop() if len(found) == 1 else None


def sex_in_file_name(name: str) -> str | None:
    """The sex that a file is named for."""
    if found := _SEX_IN_FILE_NAME.search(name):
        return sex_named(found[1] or found[2])
    named = {sex_named(word) for word in words(name) if len(word) > 1} & {FEMALE, MALE}
    return named.pop() if len(named) == 1 else None


def count_unit(text: str) -> str | None:
    """Whether a text says that counts are in "thousands" or "millions"."""
    spaced = re.sub(r"per (thousand|million)", "", text.casefold().replace("_", " "))
    return next((unit for unit, pattern in _COUNT_UNITS.items() if re.search(pattern, spaced)), None)


def age_rank(name: str) -> int:
    """How surely a column of this name holds ages: 0 if it does not."""
    name = unaccented(name)
    bare = without_unit(name)[0]
    rising = _AGE_NAMES.split()[::-1]
    if bare in rising:
        return 2 + rising.index(bare)
    parts = words(name)
    if parts[:1] != ["age"] or len(parts) > MOST_WORDS_FOR_AGE or {"specific", "rate", "rates"} & set(parts):
        return 0
    return int(bare not in _BOOKKEEPING.split() and parse_group(name) is None)


def key_role(name: str) -> str | None:
    """Whether a column of this name holds the "year", the "country" or the "sex"."""
    bare = key(unaccented(name))
    return next((role for role, names in KEY_NAMES.items() if bare in names.split()), None)


def is_bookkeeping(name: str) -> bool:
    """Whether a column of numbers holds widths, codes or row numbers, and so no data."""
    return key(name) in _BOOKKEEPING.split() or words(name)[-1:] in (["id"], ["code"]) or name == "column 1"
