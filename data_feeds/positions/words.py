"""The words of positions files: column labels, and the names of cash lines, totals and derivatives."""

import functools
import re

from data_feeds.files.words import CURRENCIES, plain

# For each role, labels from the most to the least telling. Those after the bar are not English.
_LABELS = {
    "symbol": """asset, ticker, ticker symbol, symbol, stock symbol, trading symbol, tradingsymbol,
        symbol ticker, ticker code, epic, tidm, ric, slice, financial instrument, code | symbool, symbole,
        simbolo, kurzel""",
    "identifier": """isin, isin code, symbol isin, symbol cusip, cusip, sedol, security id, identifier, id,
        permno | symbool isin, code isin, codigo isin, ticker isin, simbolo isin, wkn, wkn isin, isin wkn,
        valor nr""",
    "description": """security description, description, security name, investment name, instrument name,
        asset name, fund name, stock name, company name, name, security, instrument, product, investment,
        stock, fund, company, assets, coin | bezeichnung, wertpapier, produkt, produit, libelle, nom,
        producto, nombre, activo, prodotto, titolo, nome, produto, ativo, naam, fonds, nazwa, walor, namn,
        navn""",
    "units": """units, quantity, qty, shares, owned quantity, current quantity, total quantity, quantity held,
        units held, shares held, shares owned, number of shares, no of shares, number of units, no of units,
        of shares, share count, share quantity, net quantity, position size, shares par, contracts | aantal,
        anzahl, stuck, stueck, stuckzahl, stuck nominale, stuck nom, menge, bestand, nominale, quantite,
        qte, cantidad, titulos, participaciones, quantita, quantidade, ilosc, liczba, antal, antall""",
    "value": """value in base, base value, base market value, market value base, market value,
        current market value, current value, mkt val, mkt value, market val, cur val, position value, value,
        total value, ending value, holding value, valuation, exposure, notional | waarde, marktwaarde, wert,
        kurswert, marktwert, aktueller wert, gesamtwert, valorisation, valeur, montant, valor de mercado,
        valor, importe, controvalore, valore, wartosc, marknadsvarde, varde, verdi""",
    "local": """local value, local market value, market value local | lokale waarde, wert in lokaler wahrung,
        lokaler wert, valor local, valore locale, valeur locale""",
    "weight": """weight, weights, weighting, portfolio weight, target weight, allocation, percent of account,
        percent of portfolio, of account, of acct, of portfolio, of total, of assets, of net assets, percent,
        percentage, pct | gewicht, gewichtung, anteil, weging, poids, peso, waga, udzial""",
    "price": """last price, current price, market price, close price, closing price, mark price, share price,
        price, last, close, closing, ltp | slotkoers, koers, aktueller kurs, kurs, cours, precio, prezzo""",
    "currency": "currency, ccy, currency primary | wahrung, waehrung, devise, divisa, moneda, valuta, waluta",
    "side": "side, long short, l s, direction, buy sell |",
    "type": """security type, asset type, asset category, asset class, instrument type, product type,
        sec type, type | typ, gattung, tipo""",
    "multiplier": "multiplier, mult, contract size |",
    "detail": "data discriminator, level of detail |",
    "date": "date, as of, as of date, report date, cob date, position date | datum, fecha, data",
    "trade": """trade date, transaction type, transaction date, trans code, activity date, settle date,
        settlement date, date time, run date, order id, order type, proceeds | buchungstag, transaktion""",
    "action": "action, transaction, activity |",
    # What these hold depends on the cells under them, and on the other columns.
    "amount": "amount, balance, size | betrag, bedrag, saldo",
    "position": "position, positions, pos, holding, holdings | positie",
    "equity": "equity |",
}
NAMES = ("symbol", "identifier", "description")
AMOUNTS = ("units", "value", "weight")

_CODE = rf"(?<![a-z])(?:{CURRENCIES})(?![a-z])"
_SIGNS = {"€": "EUR", "£": "GBP", "us$": "USD", "ca$": "CAD", "c$": "CAD", "a$": "AUD", "hk$": "HKD"}
MONEY_SIGN = re.compile(rf"{_CODE}|[a-z]{{0,2}}\$|[€£¥₹₩₽₺₪]", re.I)


def _ranked() -> dict[str, tuple[str, int, bool]]:
    known = {}
    for role, text in _LABELS.items():
        english, foreign = (re.sub(r"\s", "", part).split(",") for part in text.split("|"))
        for rank, label in enumerate(filter(None, english + foreign)):
            known[label] = role, rank, label not in english
    return known


_KNOWN = _ranked()


@functools.lru_cache(maxsize=4096)
def role_of(label: str) -> tuple[str, int, bool] | None:
    """A column's role, the label's rank among those for that role, and whether it is foreign."""
    text = plain(label[:80])
    if text.strip() == "%":
        return _KNOWN["percent"]
    text = re.sub(rf"\b(?:in|en|em|w) +(?={_CODE}|[%$€£])|{_CODE}", " ", text)
    for form in text, re.sub(r"[(\[].*", "", text):
        if found := _KNOWN.get(re.sub(r"[^a-z0-9]", "", form)):
            return None if "%" in text and found[0] in ("value", "price", "units", "equity") else found
    return None


def scale_of(label: str) -> float:
    """What a label such as "Value ($000)" says that its numbers are to be multiplied by."""
    unit = plain(label).partition("(")[2] or plain(label).partition("[")[2]
    if re.search(r"\b(?:m|mm|mn|mio|millions?)\b", unit):
        return 1e6
    return 1e3 if re.search(r"000|\b(?:k|tsd|thousands?)\b", unit) else 1.0


def currency_in(text: str) -> str:
    """The code of the currency that a cell names, or its sign if several currencies share that."""
    found = sorted((sign.lower() for sign in MONEY_SIGN.findall(text)), key=len)
    return _SIGNS.get(found[-1], found[-1].upper()) if found else ""


def currencies(names: list[str]) -> list[str]:
    """The different currencies among these. A bare dollar sign may stand for any dollar that is named."""
    found = set(names) - {""}
    return sorted(found - {"$"} if found & {"USD", "CAD", "AUD", "NZD", "HKD", "SGD"} else found)


def _phrase(keys: str, fillers: str) -> re.Pattern[str]:
    """Matches a name that has a key word, and no words but keys and fillers."""
    key = "|".join(keys.split())
    word = "|".join([key, *fillers.split(), CURRENCIES])
    return re.compile(rf"(?=.*\b(?:{key})\b)(?:(?:{word}) )+")


_CASH = _phrase(
    r"""cash money sweep pending unsettled margin loan bargeld kasse barbestand guthaben liquiditat
    verrechnungskonto liquidites especes efectivo liquidez liquidita contanti geld kontanter gotowka caixa""",
    """and in at on of fund funds ftx investment investments equivalent equivalents balance balances account
    accounts market activity available free net settled uninvested ending debit credit bank hand alternatives
    position vehicle brokerage us dollar dollars euro total totals other""",
)
_TOTAL = _phrase(
    """total totals subtotal subtotals sum summe gesamt gesamtwert gesamtsumme zwischensumme depotwert totaal
    totale totalt razem suma nav""",
    """grand sub account accounts portfolio value market of all positions holdings assets net overall general
    investments securities stocks equities etfs funds long short in""",
)
_FUND = re.compile(
    r"money market|money mkt|money fund|\bsweep\b|deposit progr|bank deposit|insured deposit|core position"
    r"|cash reserves|settlement fund|geldmarkt"
)
_HEADING = _phrase(
    """stock stocks equity equities share shares etf etfs fund funds bond bonds option options future futures
    cfd cfds balances long short longs shorts ira isa sipp note notes aktien""",
    "and mutual fixed income positions us roth",
)
_OPTION = re.compile(
    r"\d{6}[CP]\d|\d.*\b(?:call|put)s?\b|\b(?:call|put)\b.*\d|\d\d.* [\d.]+ [CP]$", re.IGNORECASE
)
_COUPON = re.compile(
    r"\d ?%.*\d\d[/.-]\d\d|\bdue \d|\btreas\w* (?:bill|note|bond|nt|bd)s?\b.*\d\d/\d\d", re.I
)


def _words(text: str) -> str:
    return "".join(word + " " for word in re.findall(r"[^\W\d_]+", plain(text[:100])))


def is_cash(name: str) -> bool:
    return bool(_CASH.fullmatch(_words(name)))


def is_currency(name: str) -> bool:
    return bool(re.fullmatch(rf"(?:{CURRENCIES}|us dollars?|euros?) ", _words(name)))


def is_cash_fund(name: str) -> bool:
    """In the United States, the tickers of money-market funds have five letters and end in XX."""
    return bool(_FUND.search(plain(name)) or re.fullmatch(r"[A-Z]{3}XX\**|(?:CORE|FCASH)\*\*", name))


def is_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(_words(name)))


def mentions_total(name: str) -> bool:
    return any(is_total(word) for word in _words(name).split())


def is_heading(name: str) -> bool:
    return bool(_HEADING.fullmatch(_words(name)))


def is_isin(name: str) -> bool:
    return bool(re.fullmatch(r"[A-Z]{2}[A-Z0-9]{9}\d", name))


def kind_of(stated: str, symbol: str, description: str) -> str:
    """Whether a row is an option, a future or a bond, whose quantity is not a number of shares."""
    stated, texts = _words(stated), (symbol[:100], description[:100])
    if re.search(r"option|\b(?:opt|optn|fop|call|put|warrants?)\b", stated):
        return "option"
    if re.search(r"\b(?:futures?|fut|cfds?|forwards?|swaps?)\b|cfdon|contractfutures", stated):
        return "future"
    if re.search(r"\b(?:etf|fund|index)\b", plain(description)):
        return ""
    if any(map(_OPTION.search, texts)):
        return "option"
    # A fund of bonds is often listed as fixed income too, and it has a ticker.
    has_ticker = re.fullmatch(r"[A-Za-z.]{1,8}", symbol)
    listed = re.search(r"\b(?:bonds?|bills?|fixed income|anleihen?)\b", stated)
    return "bond" if not has_ticker and (listed or any(map(_COUPON.search, texts))) else ""
