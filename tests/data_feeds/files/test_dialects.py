"""Random tables, written in random dialects by the standard library, come back as they were."""

import bz2
import contextlib
import csv
import datetime
import gzip
import io
import lzma
import random
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from backtester.ground.errors import InputError

# Date, open and close, and the twelve months.
LANGUAGES = [
    ("Date,Open,Close", "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"),
    ("Datum,Eröffnung,Schluss", "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez"),
    ("Date,Ouverture,Clôture", "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc."),
    ("Fecha,Apertura,Cierre", "ene feb mar abr may jun jul ago sep oct nov dic"),
    ("Data,Apertura,Chiusura", "gen feb mar apr mag giu lug ago set ott nov dic"),
    ("Data,Abertura,Fechamento", "jan fev mar abr mai jun jul ago set out nov dez"),
    ("Datum,Opening,Slot", "jan feb mrt apr mei jun jul aug sep okt nov dec"),
    ("Data,Otwarcie,Zamknięcie", "sty lut mar kwi maj cze lip sie wrz paź lis gru"),
]
DATES = [
    *("{d:%Y-%m-%d}", "{d:%Y/%m/%d}", "{d:%Y%m%d}", "{d:%d.%m.%Y}", "{d:%d/%m/%Y}", "{d:%m/%d/%Y}"),
    *("{d.month}/{d.day}/{d:%y}", "{d.day} {month} {d.year}", "{d:%d}-{month}-{d:%y}"),
    *("{month} {d.day}, {d.year}", "{d:%Y-%m-%d} 00:00:00+09:00", "{d:%Y-%m-%d}T16:00:00-05:00"),
    *("{d:%m/%d/%Y} 4:00 PM", "{serial}", "{epoch}", "{epoch}000"),
]
MARKS = [("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), ("\u00a0", ",")]


def zipped(data):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("prices.csv", data)
    return packed.getvalue()


def random_prices(rng):
    first = datetime.date(1985, 1, 1) + datetime.timedelta(rng.randrange(14_000))
    days = pd.bdate_range(first, periods=rng.randint(25, 45))
    symbols = rng.sample(
        ["AAPL", "BRK.B", "^GSPC", "S1", "LOW", "NA", "7203.T", "EUR/USD"], rng.randint(2, 4)
    )
    levels = {symbol: 10 ** rng.uniform(0, 5) for symbol in symbols}
    frame = pd.DataFrame(
        {s: [round(at * rng.uniform(1, 1.1), 2) for _ in days] for s, at in levels.items()}, days
    )
    for _ in range(3):
        frame.iloc[rng.randrange(len(days)), 1] = np.nan
    return frame


def random_rows(rng, frame):
    words, months = rng.choice(LANGUAGES)
    (date, opening, close), spelling = words.split(","), rng.choice(DATES)
    (group, mark), missing = rng.choice(MARKS), rng.choice(["", "NA", "null", "#N/A", "-", "."])
    money = rng.choice(["{}", "{}", "${}", "{} €"])

    def day(d):
        serial, month = (d - pd.Timestamp("1899-12-30")).days, months.split()[d.month - 1]
        return spelling.format(d=d, month=month, serial=serial, epoch=int(d.timestamp()))

    def number(value):
        text = f"{value:,.2f}".translate({ord(","): group, ord("."): mark})
        return missing if np.isnan(value) else money.format(text)

    dated = list(zip(frame.index, frame.to_numpy(), strict=True))[:: rng.choice([1, -1])]
    shape = rng.choice(["wide", "long", "stacked"])
    if shape == "wide":
        return [[date, *frame], *([day(d), *map(number, row)] for d, row in dated)]
    if shape == "long":
        cells = ((day(d), s, number(value)) for d, row in dated for s, value in zip(frame, row, strict=True))
        return [[date, "Ticker", close], *cells]
    header = [["", *(s for s in frame for _ in "oc")], ["", *[opening, close] * frame.shape[1]]]
    body = ([day(d), *(number(value * scale) for value in row for scale in (0.9, 1))] for d, row in dated)
    return [*header[:: rng.choice([1, -1])], *body]


def random_bytes(rng, rows):
    title = rng.choice([[], [["Daily prices"], []]])
    footer = rng.choice([[], [[], ["Source: our own records"]]])
    csv.writer(
        text := io.StringIO(),
        delimiter=rng.choice(",;\t|"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
    ).writerows([*title, *rows, *footer])
    page = "cp1250" if "Otwarcie" in str(rows) or {"ę", "ź"} & set(text.getvalue()) else "cp1252"
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", page]))


def assert_same(table, frame):
    assert table.symbols == tuple(frame)
    assert table.dates.tolist() == list(frame.index.date)
    np.testing.assert_array_equal(table.close, frame.to_numpy())


def check_dialect(read, seed):
    rng = random.Random(seed)
    frame = random_prices(rng)
    pack = rng.choice(
        [bytes, bytes, gzip.compress, bz2.compress, zipped, lambda data: lzma.compress(data, preset=0)]
    )
    assert_same(read(pack(random_bytes(rng, random_rows(rng, frame)))), frame)


@pytest.mark.parametrize("seed", range(250))
def test_a_table_in_any_dialect_reads_back(read, seed):
    check_dialect(read, seed)


@pytest.mark.slow
def test_thousands_of_dialects_read_back(read):
    for seed in range(250, 5000):
        check_dialect(read, seed)


@pytest.mark.parametrize("seed", range(8))
def test_workbooks_and_parquet_files_read_back(read, seed):
    frame = random_prices(rng := random.Random(seed))
    assert_same(read(frame.to_parquet(), "x.parquet"), frame)
    frame.to_excel(typed := io.BytesIO(), startrow=seed % 3, startcol=seed % 2)
    assert_same(read(typed.getvalue(), "x.xlsx"), frame)
    book = openpyxl.Workbook()
    for row in random_rows(rng, frame):
        book.active.append(row)
    book.save(texts := io.BytesIO())
    assert_same(read(texts.getvalue(), "x.xlsx"), frame)


def damaged(rng, data):
    at = rng.randrange(len(data))
    cut, noise = data[:at], rng.randbytes(rng.randint(1, 4))
    return rng.choice([cut, data[at:], cut + noise + data[at:], cut + data[at + rng.randint(1, 30) :]])


def test_random_damage_gives_prices_or_a_message_that_names_the_file(read):
    refused = []
    for seed in range(300):
        rng = random.Random(seed)
        try:
            read(damaged(rng, random_bytes(rng, random_rows(rng, random_prices(rng)))))
        except InputError as error:
            refused.append(str(error))
    assert len(refused) > 100
    assert [message for message in refused if "x.csv" not in message] == []


def test_a_file_cut_anywhere_never_gives_a_wrong_price_in_silence(read):
    closes = [101.25, 102.75, 103.55, 104.15, 105.35, 106.45, 107.85, 108.95]
    text = "Date,Close\n" + "".join(f"2024-01-{day},{close}\n" for day, close in enumerate(closes, 15))
    checked = 0
    for end in range(text.index("2024-01-20"), len(text)):
        with contextlib.suppress(InputError):
            table = read(text[:end])
            assert table.warnings or table.close[:, 0].tolist() == closes[: len(table.dates)], text[:end]
            checked += 1
    assert checked > 6
