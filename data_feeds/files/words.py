"""What the words in a header or a date mean.

They are in English, German, French, Spanish, Italian, Portuguese, Dutch and Polish, written without accents.
"""

import functools
import re
import unicodedata

_PHRASES = {
    "date": """date, dates, datetime, date time, timestamp, time stamp, day, trade date, trading date,
        trading day, observation date, price date, as of, as of date, asof, effective date, exchange date,
        period, time period, open time, datadate, caldt, dly cal dt, dtyyyymmdd, yyyymmdd, unix,
        unix timestamp, epoch""",
    "foreign date": "datum, tag, handelstag, jour, seance, fecha, dia, data, giorno, dag, dzien",
    "time": "time, zeit, uhrzeit, heure, hora, ora, tijd, czas, godzina",
    "key": "permno",
    "symbol": """symbol, symbols, ticker, tickers, ticker symbol, tic, ric, security, instrument, symbole,
        simbolo, symbool, kurzel, walor""",
    "label": """code, index code, stock code, security code,
        ts code, isin, cusip, sedol, wkn, id, gvkey, asset, stock, series id,
        variable, name, company, fund, pair, aktie, wertpapier, nom, titre, nombre, activo, nome, titolo,
        ativo, codigo, naam, nazwa""",
    "adjusted": """adj close, adjclose, adjusted close, adjusted, adj, close adj, closeadj, close adjusted,
        adj price, adjusted price, adj close price, adjusted close price, adjusted closing price, adj prc,
        total return index, tot return index gross dvds, tot return index net dvds, bereinigter schlusskurs,
        bereinigter schluss, schlusskurs bereinigt, schluss bereinigt, adj schluss, adj schlusskurs,
        ber schluss, angepasster schlusskurs, cloture ajustee, cloture ajuste, cours ajuste,
        cours de cloture ajuste, cierre ajustado, cierre ajus, cierre aj, precio de cierre ajustado,
        precio ajustado, chiusura aggiustata, chiusura rettificata, chiusura agg, chiusura adj,
        prezzo rettificato, fechamento ajustado, fecho ajustado, preco ajustado, aangepaste slotkoers,
        aangepast slot, gecorrigeerde slotkoers, slotkoers aangepast, skorygowane zamkniecie,
        zamkniecie skorygowane, skorygowany kurs zamkniecia, kurs skorygowany""",
    "close": """close, close price, closing price, closing, close last, price close, px last, px close,
        official close, trade close, last quote close, mid price close,
        obs value, prccd, dly close, schluss, schlusskurs, cloture, cours de cloture,
        fermeture, cierre, precio de cierre, chiusura, prezzo di chiusura, fechamento, fecho,
        preco de fechamento, slot, slotkoers, sluiting, zamkniecie, kurs zamkniecia""",
    "quote": "prc, dly prc",
    "settlement": "settle, settlement, settlement price, px settle, unadjusted close, raw close, closeunadj",
    "last": """last, last price, last trade, trdprc 1, zuletzt, letzter, letzter kurs, dernier,
        dernier cours, ultimo, ultimo precio, ultimo prezzo, ultimo preco, laatste, laatste koers, ostatnio,
        ostatni""",
    "price": "price, prices, kurs, preis, cours, prix, precio, prezzo, preco, cotacao, koers, prijs, cena",
    "value": """value, nav, nav per share, net asset value, level, index level, index value, mid, px mid,
        wert, valeur, valor, valore, waarde, wartosc""",
    "open": """open, open price, opening price, opening, price open, px open, openprc, prcod, dly open,
        eroffnung, eroffn, eroeffnung, eroffnungskurs, eroeffnungskurs, erster, ouverture, ouv,
        cours d ouverture, premier, apertura, abrir, aperto, abertura, openingskoers, otwarcie,
        kurs otwarcia""",
    "adjusted open": "adj open, adjopen, adjusted open, open adj, open adjusted",
    "high": """high, high price, price high, px high, day high, daily high, dly high, prchd, askhi, max, hoch,
        tageshoch, hochst, haut, plus haut, maximo, maxima, massimo, alto, hoog, hoogste, najwyzszy, maks""",
    "low": """low, low price, price low, px low, day low, daily low, dly low, prcld, bidlo, min, tief,
        tagestief, tiefst, bas, plus bas, minimo, minima, bajo, basso, baixo, laag, laagste, najnizszy""",
    "adjusted high": "adj high, adjhigh, adjusted high, high adj, high adjusted",
    "adjusted low": "adj low, adjlow, adjusted low, low adj, low adjusted",
    "side": "bid, ask, px bid, px ask",
    "volume": """volume, vol, px volume, volumen, volumi, wolumen, stuck, stucke, volume shares,
        shares traded, total traded quantity, tottrdqty, cshtrd, dly vol""",
    "turnover": """turnover, amount, value traded, traded value, trading value, dollar volume, quote volume,
        quote asset volume, tottrdval, dly prc vol, umsatz, capitaux, efectivo, controvalore, omzet, obrot""",
    "other": """adj volume, prev close, previous close, pre close, vwap, tickvol, trades,
        openint, open interest, change, chg, pct change, var, variation, variacion, variacao, veranderung,
        zmiana, ret, retx, return, returns,
        shrout, shares, shares outstanding, total net assets, market cap,
        close time""",
    "dividend": """dividend, dividends, div cash, dividend amount, cash dividend, cash dividends, ex dividend,
        divamt, dividend per share, dividends per share, income dividend, regular dividend, distribution,
        distributions, income distribution, dividende, dividenden, ausschuttung, dividendo, dividendos,
        dividendi, dywidenda""",
    "gain": """capital gain, capital gains, cap gain, cap gains, capital gain distribution,
        capital gains distribution, capital gains distributions, short term capital gain,
        short term capital gains, long term capital gain, long term capital gains, st cap gain, st cap gains,
        lt cap gain, lt cap gains, special dividend, special dividends, extra dividend, return of capital""",
    "split": "split, splits, stock split, stock splits, split factor, split ratio, split coefficient",
    "factor": """adj factor, adjfactor, adjust factor, adjustment factor, adjusted factor,
        price adjustment factor, cumulative adjustment factor, cum adj factor, cfacpr, ajexdi,
        dly cum fac pr""",
    "lot": "nominal, units, face value",
    "calendar": "year, month, week, weekday, quarter, day of week, jahr, monat, wochentag, annee, mois, anno",
}
_OTHER_SCRIPTS = {
    "date": "日期 交易日期 日付 年月日 날짜 일자 дата",
    "label": "代码 股票代码 证券代码 指数代码 證券代號 コード 銘柄コード 종목코드 тикер",
    "adjusted": "复权收盘价 調整後終値 終値調整値 수정종가",
    "close": "收盘 收盘价 收盤 收盤價 終値 종가 закрытие",
    "price": "цена курс",
    "open": "开盘 开盘价 開盤 開盤價 始値 시가 откр открытие",
    "high": "最高 最高价 最高價 高値 고가 макс",
    "low": "最低 最低价 最低價 安値 저가 мин",
    "volume": "成交量 交易量 成交股數 出来高 거래량 объем",
    "turnover": "成交额 成交金额 成交金額 売買代金 거래대금 оборот",
    "factor": "复权因子 調整係数",
    "lot": "номинал единиц",
}
"""Chinese, Japanese, Korean and Russian, whose words also show which code page a file is in."""

_ADJUSTED = frozenset(
    "adj adjusted adjustment close closing price split splits div dividend dividends and for fully".split()  # noqa: SIM905
)
"""The words of labels such as "Split Adjusted Close", in any order."""

CLOSES = ("adjusted", "close", "quote", "settlement", "last", "price", "value")
"""What can stand for a day's price, best first. A `quote` is negative if it is a bid-ask midpoint."""
ACTIONS = ("dividend", "gain", "split", "factor")
"""A `gain` is a payout beside the dividend. A `factor` turns a close into an adjusted one."""
RANGE = ("high", "low", "adjusted high", "adjusted low", "side")
"""Prices that lie around the close."""
MEASURES = (*CLOSES, "open", "adjusted open", *RANGE, "volume", "turnover", *ACTIONS, "other")
DATES = ("date", "foreign date", "time")
NAMES = ("key", "symbol", "label")
"""What can tell the symbols of a long table apart, best first."""

CURRENCIES = "usd|eur|gbp|gbx|chf|jpy|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|brl|mxn|cny|hkd|sgd|inr|krw|zar"

_MONTHS = """
    january januar janner jaenner janvier enero gennaio janeiro januari styczen stycznia
    february februar fevrier febrero febbraio fevereiro februari luty lutego
    march marz maerz mrz mars marzo marco maart mrt marzec marca
    april avril abril aprile kwiecien kwietnia
    may mai mayo maggio maio mei maj maja
    june juni juin junio giugno junho czerwiec czerwca
    july juli juillet julio luglio julho lipiec lipca
    august aout agosto augustus sierpien sierpnia
    september septembre septiembre setiembre settembre setembro wrzesien wrzesnia
    october oktober octobre octubre ottobre outubro pazdziernik pazdziernika
    november novembre noviembre novembro listopad listopada
    december dezember decembre diciembre dicembre dezembro grudzien grudnia
"""
_AROUND_DATES = """
    monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag
    samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miercoles jueves
    viernes sabado domingo lunedi martedi mercoledi giovedi venerdi sabato domenica segunda terca quarta
    quinta sexta feira maandag dinsdag woensdag donderdag vrijdag zaterdag zondag poniedzialek wtorek
    sroda czwartek piatek pt sobota niedziela del den of le roku st nd rd th er 年 月 日 년 월 일
"""
FILLERS = frozenset(word[:length] for word in _AROUND_DATES.split() for length in range(1, len(word) + 1))
"""Weekdays and small words that say nothing about which date is meant."""


def plain(text: str) -> str:
    """In lower case and without accents."""
    if text.isascii():
        return text.lower()
    parts = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l"))
    return unicodedata.normalize("NFC", "".join(part for part in parts if not unicodedata.combining(part)))


_FIELDS = {" ".join(phrase.split()): field for field, text in _PHRASES.items() for phrase in text.split(",")}
_FIELDS |= {plain(word): field for field, text in _OTHER_SCRIPTS.items() for word in text.split()}


@functools.lru_cache(maxsize=1024)
def month_of(word: str) -> int | None:
    """The month that a plain name or its first three or more letters stand for."""
    lines = enumerate(_MONTHS.strip().splitlines(), 1)
    months = {month for month, line in lines if f" {word}" in f" {line}"}
    return months.pop() if len(word) >= 3 and len(months) == 1 else None


@functools.lru_cache(maxsize=2**15)
def field_of(label: str) -> str | None:
    """What a column's label says that it holds. A leading apostrophe marks a name that means nothing."""
    if label.startswith("'") and not label.endswith("'"):
        return None
    label = re.sub(r"^\d\w?\. |\.\d$", "", label[:200])
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)
    for text in label, spaced, re.sub(r"[(\[].*?[)\]]", "", spaced):
        words = re.findall(r"[^\W_]+", plain(text))
        if in_money := len(words) > 1 and words[-1] in (*CURRENCIES.split("|"), "usdt"):
            words = words[: -2 if words[-2] in ("in", "en", "em", "w") else -1]
        if field := _FIELDS.get(" ".join(words)):
            if field == "volume" and (in_money or re.search(rf"(?i)[$€£]|\(({CURRENCIES})\)", label)):
                return "turnover"
            # "Price %" is a change, and "Turnover %" a share of the capital.
            return "other" if "%" in label and field in (*CLOSES, "turnover") else field
    if both := re.fullmatch(r"([\u0400-\ud7ff][^A-Za-z]*)([A-Za-z][ -~]*)", label):
        # A label in two languages, such as "收盘Close".
        return field_of(both[1].strip(" (/")) or field_of(both[2].strip(")"))
    if len(words) > 5:
        # A table copied from a web page has the tooltip after the label.
        starts = (_FIELDS.get(" ".join(words[:length])) for length in (2, 1))
        return next((field for field in starts if field in ("adjusted", "close")), None)
    priced = _ADJUSTED.issuperset(words) and {"close", "closing", "price"} & set(words)
    return "adjusted" if priced and "adj" in "".join(words) else None


def split_label(label: str) -> tuple[str, str] | None:
    """The symbol and the field's own label in "AAPL.Close", "Adj Close_AAPL" or "('Close', 'AAPL')"."""
    label = re.sub(r"""^\(['"](.*)['"], ['"](.*)['"]\)$""", r"\1|\2", label[:200])
    found = []
    for gap in re.finditer(r"[\s._:|/-]+|(?=\()", label):
        left, right = label[: gap.start()], label[gap.end() :].strip("()")
        for symbol, part in (left, right), (right, left):
            if symbol and field_of(part) in MEASURES and field_of(part) != "value":
                found.append((symbol, part))
    return max(found, key=lambda pair: len(pair[1]), default=None)


def inert(name: str) -> str:
    """A name that no spreadsheet runs as a formula, even one that splits cells at semicolons."""
    return re.sub(r"""(^|;)(?=['"\s]*[=+@-])""", r"\1'", name)


def as_name(label: str) -> str:
    """A symbol as it was before `inert`, or before a spreadsheet was told to keep it as text."""
    label = " ".join(unicodedata.normalize("NFC", label).split())
    name = re.sub(r"""(^|;)'(?=['"\s]*[=+@-])""", r"\1", label)
    if name == label and label.startswith("'") and not label.endswith("'"):
        return label[1:]
    # A column of numeric keys gains ".0" on its way through a table of floats.
    return name.removesuffix(".0") if name[:-2].isdecimal() else name
