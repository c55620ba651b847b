import csv
import math
from pathlib import Path

import pandas as pd
import pytest

from backtester.ground.errors import InputError
from data_feeds.positions import read_positions, value_positions

EXPORTS = Path(__file__).parent / "exports"
PRICES = {"AAPL": 190.5, "KO": 61.2, "MSFT": 410.25, "PG": 160.1, "XOM": 112.8}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "book.csv").write_text(text, encoding="utf-8")
        return read_positions(tmp_path / "book.csv", **options)

    return read


def amounts(positions, role="units"):
    return {holding.asset: getattr(holding, role) for holding in positions.holdings}


@pytest.mark.parametrize("broker", ["fidelity", "schwab", "interactive_brokers"])
def test_a_brokers_export_gives_its_holdings_and_cash(broker):
    *held, cash = csv.DictReader((EXPORTS / f"{broker}.expected.csv").read_text().splitlines())
    positions = read_positions(EXPORTS / f"{broker}.csv")
    for role in "units", "value":
        assert amounts(positions, role) == pytest.approx({row["asset"]: float(row[role]) for row in held})
    assert positions.cash == pytest.approx(float(cash["value"]))
    assert not positions.warnings


def test_the_notes_say_what_was_added_up_and_passed_over():
    notes = "\n".join(read_positions(EXPORTS / "schwab.csv").notes)
    for said in "4 holdings", "'Quantity'", "1,740.35", "AAPL (2 rows)", "'Account Total'", "Retirement":
        assert said in notes


def test_isins_get_two_remedies_and_both_work(read):
    tickers = {"US0378331005": "AAPL", "US1912161007": "KO", "US5949181045": "MSFT", "US7427181091": "PG"}
    positions = read_positions(EXPORTS / "degiro.csv")
    with pytest.raises(InputError, match="Add a column headed ticker") as error:
        value_positions(positions, PRICES, partial=True)
    assert all(isin in str(error.value) for isin in tickers)
    by_isin = value_positions(positions, {isin: PRICES[ticker] for isin, ticker in tickers.items()})
    assert by_isin.units == dict(zip(tickers, [14, 120, 30, 9], strict=True))
    lines = (EXPORTS / "degiro.csv").read_text().splitlines()
    added = ["ticker", "", "", *tickers.values()]
    book = value_positions(read("\n".join(map(",".join, zip(lines, added, strict=True)))), PRICES)
    assert book.units == {"AAPL": 14, "KO": 120, "MSFT": 30, "PG": 9}
    assert book.cash == pytest.approx(512.30 + 184)
    assert "EUR and USD" in book.warnings[0]


# Each holds 40 AAPL, 1,200 KO and 500 in cash.
LAYOUTS = {
    "transactions below": """Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,
1,APPLE INC,AAPL,40,190.5,7620,
1,VANGUARD FEDERAL MONEY MARKET INVESTOR CL,VMFXX,500,1,500,

2,COCA COLA,KO,1200,61.2,73440,


Account Number,Trade Date,Settlement Date,Transaction Type,Investment Name,Symbol,Shares,Share Price,
1,2024-03-01,2024-03-03,Buy,APPLE INC,AAPL,5,180,
""",
    "summary above": """Account Summary
Account,Net Account Value,Total Gain $,Cash Purchasing Power
Brokerage -1,81560.00,10,500

Symbol,Security type(s),Sort by,Sort order,
,All,Symbol,Asc,

Symbol,Last Price $,Change %,Quantity,Price Paid $,Value $
AAPL,190.50,0.1,40.0000,150,7620.00
KO,61.20,0.1,1200.0000,50,73440.00
CASH,,,,,500.00,
TOTAL,,,,66000,81560.00,

Generated at Mar 28 2024 05:00 PM ET
""",
    "equity is the value": """Name\tSymbol\tShares\tPrice\tAverage Cost\tEquity
Apple\tAAPL\t40\t$190.50\t$150\t$7,620.00
Coca-Cola\tKO\t1,200\t$61.20\t$50\t$73,440.00
Brokerage cash\t\t\t\t\t$500.00
""",
    "deposit program": """
"COB Date","Symbol","CUSIP #","Security Description","Quantity","Price ($)","Value ($)"
"3/28/2024","AAPL","037833100","APPLE INC","40","190.50","7,620.00"
"3/28/2024","KO","191216100","COCA COLA","1,200","61.20","73,440.00"
"3/28/2024","--","990156937","ML DIRECT DEPOSIT PROGRM","600","1.00","600.00"
"3/28/2024","Pending activity","","","","","(100.00)"
""",
    "slices": """"Slice","Name","Invested value","Value","Result","Owned quantity"
"AAPL","Apple",7000,7620,620,"40"
"KO","Coca-Cola",70000,73440,3440,"1200"
"Free cash","",,500,,"-"
"Total","My pie",77000,81560,4060,"-"
""",
    "groups": """Instrument;L/S;Currency;Amount;Current price;Market value (USD);Symbol;Asset type
Stocks (2);;;;;81.060,00;;
Apple Inc.;Long;USD;40;190,50;7.620,00;AAPL:xnas;Stock
Coca-Cola;Long;USD;1.200;61,20;73.440,00;KO:xnys;Stock
Cash;;USD;;;500,00;;
""",
    "german": """Depotübersicht vom 28.03.2024
Guthaben:;500,00 €

Stück;Bezeichnung;Kürzel;Kurs;Wert in EUR
40;Apple;AAPL;190,50;7.620,00
1.200;Coca-Cola;KO;61,20;73.440,00
;Summe;;;81.060,00
""",
    "typed": "My book\n\n,Stock,# of shares,\n,aapl,30,\n,KO,1200,\n,AAPL,10,\n,Cash,$500,\n,Total,1240,\n",
    "unlabelled total": "ticker,units,value\nAAPL,40,7620\nKO,1200,73440\ncash,,500\n,,81560\n",
    "subtotals": "asset,units,value\nAAPL,40,7620\nTotal Tech,,7620\nKO,1200,73440\nUSD,200,200\n"
    "Sweep,,300\nTotal cash,,500\n",
    "lots": "Symbol,Quantity,LevelOfDetail\nAAPL,40,SUMMARY\nAAPL,40,LOT\nKO,1200,SUMMARY\ncash,500,\n",
    "pandas": ",units\nAAPL,40\nKO,1200\ncash,500\n",
    "spaces": "asset units\nAAPL 40\nKO 1200\ncash 500\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_other_layouts_give_the_same_book(read, layout):
    book = value_positions(read(LAYOUTS[layout]), PRICES)
    assert (book.units, book.cash, book.warnings) == ({"AAPL": 40, "KO": 1200}, 500, ())
    assert book.wealth == pytest.approx(7620 + 73440 + 500)


@pytest.mark.parametrize("short", ["-80,", "(80),", "80-,", "\N{MINUS SIGN}80,", "80,Short", "-80,short"])
def test_a_short_position_is_negative_however_it_is_marked(read, short):
    assert amounts(read(f"asset,units,side\nXOM,{short}\n")) == {"XOM": -80}


def test_securities_that_sound_like_cash_or_totals_are_holdings(read):
    text = """symbol,description,quantity,value,type
CASH,Pathward Financial,10,500,Cash
USD,ProShares Ultra Semiconductors,10,900,Cash
COWZ,Pacer US Cash Cows 100 ETF,10,550,Cash
PENY,A share at par,10,10,Cash
,Total Stock Market Index,10,1200,Cash
NA,National Filters,10,1100,Cash
"""
    positions = read(text)
    assert (list(amounts(positions).values()), positions.cash) == ([10] * 6, None)


def test_a_holding_that_looks_like_a_total_or_a_title_is_kept_or_warned_of(read):
    assert len(read("asset,value\nTotal Stock Market,500\nTotal Bond Market,500\n").holdings) == 2
    assert amounts(read("asset,units\nKO,5\nSUM,7\n")) == {"KO": 5, "SUM": 7}
    assert "'Bonds' equals the sum" in read("asset,weight\nKO,25\nPG,25\nBonds,50\n").warnings[0]
    assert "'Apple' has no amount" in read("asset,units\nKO,5\nApple,\nPG,1\n").warnings[0]


def test_options_bonds_and_futures_are_named_and_never_taken_for_shares(read):
    positions = read("""symbol,description,quantity,value,security type
AAPL,Apple,40,7620,Equity
AAPL,AAPL Jun 21 '24 $200 Call,2,900,
KO,Coca-Cola,100,-35,CFD
912828YK0,US TREASURY 1.375% 10/15/2026,10000,9400,Fixed Income
ZZZZ,Unknown Inc,1,5,Equity
""")
    with pytest.raises(InputError, match=r"an option, worth 900.*CFD.*a bond, worth 9,400.*ZZZZ"):
        value_positions(positions, PRICES)
    book = value_positions(positions, PRICES, partial=True)
    assert (book.units, len(book.left_out)) == ({"AAPL": 40}, 4)
    assert "ZZZZ" in book.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "weight\nAAPL,0.6\nKO,0.3",
        "weight\nAAPL,60\nKO,30",
        "Weight (%)\nAAPL,60\nKO,30\ncash,10",
        "allocation\nAAPL,60%\nKO,30%\nTotal,90%",
        "value ($000)\nAAPL,0.6\nKO,0.3\ncash,0.1",
    ],
)
def test_weights_are_fractions_of_wealth_and_the_rest_is_cash(read, text):
    book = value_positions(read(f"asset,{text}\n"), PRICES, wealth=1000)
    assert book.values == pytest.approx({"AAPL": 600, "KO": 300})
    assert (book.cash, book.units["KO"]) == pytest.approx((100, 300 / 61.2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("AAPL,40\nKO,10", "Head one column asset"),
        ("asset,amount\nAAPL,40", "shares or money"),
        ('asset,units\nAAPL,"1,200"', "line 2.*Write it as 1200 or as 1.2000"),
        ("asset;units\nAAPL;1.200", "thousands separator"),
        ("asset,units\nAAPL,1,200", "more cells than the header"),
        ("asset,units\nAAPL,4O\nKO,1", "'4O' is not a number"),
        ("asset,units\nAAPL,\nKO,1", "'AAPL' has no units"),
        ("asset,units\nAAPL,40\n,7", "line 3 has an amount and no asset"),
        ("asset,units,units\nAAPL,1,2", "Delete one"),
        ("asset,units,value\nAAPL,1,-190", "both long and short"),
        ("asset,weight\nAAPL,3\nKO,2", "fractions or percentages"),
        ("asset,weight\nAAPL,0.5\ncash,0.1", "add up to 60.0%"),
        ("asset,units,weight\nAAPL,3,\nKO,,0.2", "mixed"),
        ("asset,value\nAAPL,$100\nKO,€100", "cannot be added up"),
        ("asset,units\nCash USD,100\nCash EUR,100", "EUR and USD"),
        ("date,asset,units\n2024-01-02,AAPL,3\n2024-01-03,AAPL,3", "several dates"),
        ("Action,Time,Ticker,No. of shares\nMarket buy,2024-01-02,AAPL,3", "transactions"),
        ("asset,units", "no positions"),
        ("asset,value\nAAPL,900\nMargin loan,500", "owed or money held"),
        ("Header,Positions,Symbol,Quantity\nData,Positions,KO,1\nData,Positions,PG,1", "columns were moved"),
        ("asset,units\nKO.L,3", r"is it KO\?"),
    ],
)
def test_what_is_ambiguous_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        value_positions(read(text + "\n"), PRICES)


def test_a_total_that_does_not_add_up_and_a_price_in_pence_are_warned_of(read):
    book = value_positions(read("asset,units,value\nKO,100,61.2\nTotal,,900\n"), PRICES)
    assert "900.00" in book.warnings[0]
    assert "KO (6,120.00 against 61.20)" in book.warnings[1]


@pytest.mark.parametrize("name", ["BRK.B", "BRK/B", "BRK B", "brkb", "NYSE:BRK.B", "BRK/B US Equity"])
def test_a_ticker_matches_however_it_is_punctuated(name):
    assert value_positions(read_positions({name: 2}, kind="units"), {"BRK-B": 400}).values == {"BRK-B": 800}


def test_an_asset_without_a_price_is_named():
    with pytest.raises(InputError, match=r"KO \(no price on that day"):
        value_positions(read_positions({"KO": 2}, kind="units"), {"KO": math.nan})


def test_python_objects_and_stored_numbers_need_no_decimal_mark(tmp_path):
    units = {"AAPL": 1.234, "7203": -5}
    frame = pd.DataFrame({"Ticker": list(units), "Shares": list(units.values())})
    frame.to_parquet(tmp_path / "book.parquet")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as workbook:
        pd.DataFrame({"About": ["Sample"]}).to_excel(workbook, sheet_name="Cover")
        frame.to_excel(workbook, sheet_name="Holdings", startrow=3, startcol=1, index=False)
    objects = {"units": units}, pd.Series(units, name="units"), frame, frame.set_index("Ticker")
    for source in *objects, *tmp_path.iterdir():
        assert amounts(read_positions(source)) == units
    assert amounts(read_positions({"AAPL": 0.6, "KO": 0.4}), "weight") == {"AAPL": 0.6, "KO": 0.4}
    with pytest.raises(InputError, match="units, money or weights"):
        read_positions(units)
