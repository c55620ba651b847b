"""An owner of real shares and cash who does only what each orders.csv says holds what the books hold.

The owner sees the command line, its files and `load_run`, and nothing else.
"""

import csv
import json
import math
import random
import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import Phase, note, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)
from pytest import approx

from backtester import load_run
from tests.backtester.runs.live.real_world import ASSETS, Broker, Quote, Session, publish
from tests.examples import write

pytestmark = pytest.mark.usefixtures("no_page")
WEALTH = 100_000
HISTORY = 25
"""Sessions before the account opens: enough to tell a corrected close from a rescaling."""
CENT = 0.01
OWN_RULE = """
import random
from backtester import Decision, Strategy


class Moody(Strategy):
    def __init__(self):
        self.dice = random.Random(1)

    def decide(self, view):
        weights = [self.dice.choice([-0.2, 0, 0.1, 0.3, 0.5]) * is_open for is_open in view.tradable]
        return Decision(weights) if self.dice.random() < 0.5 else None
"""
RULES = {
    "daily": 'type = "fixed"',
    "every third day": 'type = "fixed"\nweights = [0.5, 0.3, 0.1]\nrebalance_every = 3',
    "held": 'type = "fixed"\nrebalance_every = 0',
    "in a band": 'type = "fixed"\nweights = [0.6, 0.4, 0]\nband = 0.02\nborrow = 0.3',
    "sized": 'type = "fixed"\nrebalance_every = 4\nsizing = { limit = 0.02, band = 0.1 }\n'
    'model = { volatility = "ewma", innovations = "normal" }',
    "scheduled": 'type = "schedule"\nweights = "weights.csv"',
    "own": 'type = "own.py:Moody"',
}
SEEDS = st.integers(0, 2**16)


class Owner(RuleBasedStateMachine):
    """Each rule is something that happens, and ends with an evening at the command line."""

    def __init__(self, cli, root):
        super().__init__()
        self.cli = cli
        self.folder = Path(tempfile.mkdtemp(dir=root))
        self.sessions = []
        self.seen = 0
        """How many sessions the account has taken."""
        self.taken_wrongly = {}
        """The misprints that the account has recorded, by session and asset."""
        self.halted = dict.fromkeys(ASSETS, 0)
        """The sessions for which each asset will stay shut."""
        self.same_fills = True
        """Whether every trade of the owner's so far had to be one of the books', at the same price."""
        self.last = None
        """The last briefing's strategy."""

    @initialize(seed=SEEDS)
    def open_the_account(self, seed):
        dice = self.dice = random.Random(seed)
        self.execution = dice.choice(["close", "next_open", "next_close"])
        self.lot, self.min_order = dice.choice([(0, 0), (0, 0), (0, 0), (1, 0), (10, 0), (10, 500), (0, 500)])
        self.names_splits = dice.random() < 0.5
        self.rule = dice.choice(list(RULES))
        cost_bps = dice.choice([0, 0, 20])
        self.broker = Broker(WEALTH, cost_bps / 10_000)
        for _ in range(HISTORY + 1):
            self.trade_a_session()
        days = pd.bdate_range(self.sessions[-1].date, periods=30, name="date")[::3]
        rows = [[dice.choice([0, 0.1, 0.3]) for _ in ASSETS] for _ in days]
        pd.DataFrame(rows, days, ASSETS).to_csv(self.folder / "weights.csv")
        write(self.folder / "own.py", OWN_RULE)
        lines = [
            '[data]\nsource = "prices.csv"',
            f'[backtest]\nwarmup = {HISTORY}\nwealth = {WEALTH}\nexecution = "{self.execution}"',
            f"cost_bps = {cost_bps}",
            dice.choice(["", "", "stale_limit = 2"]),
            f"[live]\nwait_minutes = 0\nmin_order = {self.min_order}",
            f"lot_size = {self.lot}" if self.lot else "",
            f"[[strategy]]\n{RULES[self.rule]}",
        ]
        note(write(self.folder / "account.toml", "\n".join(lines)).read_text(encoding="utf-8"))
        self.evening()

    # What happens in the world

    @rule(skipped=st.sampled_from([False, False, True]))
    def a_day_passes(self, skipped):
        self.trade_a_session()
        self.evening(skipped=skipped)

    @rule()
    def a_day_passes_without_a_move(self):
        """Then every estimate was right, so the orders that were given are the fills."""
        up_to_date = self.seen == len(self.sessions) and not self.unadjusted() and not self.misprints()
        self.halted = dict.fromkeys(ASSETS, 0)
        self.trade_a_session(deviation=0.0)
        filled = dict(self.broker.shares)
        self.evening()
        if up_to_date and self.execution != "close" and not self.taken_wrongly:
            self.assert_holds(filled, self.books()[0], "the fills of a day without a move")

    @rule(asset=st.sampled_from(ASSETS), sessions=st.sampled_from([1, 1, 2, 4]))
    def a_market_shuts(self, asset, sessions):
        self.halted[asset] = sessions
        self.trade_a_session()
        self.evening()

    @rule(asset=st.sampled_from(ASSETS), share=st.sampled_from([0.007, 0.02]), skipped=st.booleans())
    def a_dividend_is_paid(self, asset, share, skipped):
        # Unless the vendor names the split, it could not be told from a dividend that came with it.
        if self.names_splits or not any(quote.split != 1 for quote in self.news_of(asset)):
            self.act(asset, dividend=share, skipped=skipped)

    @rule(asset=st.sampled_from(ASSETS), ratio=st.sampled_from([2, 1.5, 0.1, 1.05]), skipped=st.booleans())
    def shares_are_split(self, asset, ratio, skipped):
        if self.names_splits or (ratio != 1.05 and all(quote.gain == 1 for quote in self.news_of(asset))):
            self.act(asset, split=ratio, skipped=skipped)

    @precondition(lambda self: self.seen == len(self.sessions) and not self.misprints())
    @rule(asset=st.sampled_from(ASSETS), ratio=st.sampled_from([2, 1.5]), late=st.sampled_from([1, 2]))
    def the_vendor_is_late_with_a_split(self, asset, ratio, late):
        self.halted[asset] = 0
        self.trade_a_session(acting=asset, split=ratio)
        self.sessions[-1].quotes[asset].adjusted = False
        self.same_fills = False
        for _ in range(late):
            self.evening()
            self.trade_a_session()
        for quote in self.unadjusted():
            quote.adjusted = True
        self.evening()

    @rule(asset=st.sampled_from(ASSETS))
    def a_close_is_misprinted(self, asset):
        self.trade_a_session()
        if quote := self.sessions[-1].quotes.get(asset):
            quote.misprint = 1.04
            self.same_fills = False
        self.evening()

    @precondition(lambda self: self.misprints())
    @rule(redo=st.booleans(), next_day=st.booleans())
    def the_vendor_corrects_its_closes(self, redo, next_day):
        first = min(number for number, _ in self.misprints())
        for number, asset in self.misprints():
            self.sessions[number].quotes[asset].misprint = 1.0
        if next_day:
            self.trade_a_session()
        if redo:
            self.taken_wrongly = {key: error for key, error in self.taken_wrongly.items() if key[0] < first}
            self.same_fills = False
        self.evening(*["--redo-from", f"{self.sessions[first].date:%Y-%m-%d}"] * redo)

    # What the owner does

    @rule(checkpoint_lost=st.booleans())
    def the_command_is_given_again(self, checkpoint_lost):
        if checkpoint_lost:
            (self.folder / "account" / "checkpoint.bin").unlink(missing_ok=True)
        nothing_new = self.seen == len(self.sessions)
        assert self.evening()["repeated"] == nothing_new

    @rule()
    def the_checkpoint_is_lost_overnight(self):
        (self.folder / "account" / "checkpoint.bin").unlink(missing_ok=True)
        self.a_day_passes(skipped=False)

    @rule(share=st.sampled_from([0.5, 0.05, -0.1, -0.6]), next_day=st.booleans())
    def money_is_paid_in_or_out(self, share, next_day):
        if next_day:
            self.trade_a_session()
        money = round(share * self.last["wealth"], 2)
        self.broker.cash += money
        self.evening("--deposit", money)

    @rule()
    def too_much_is_asked_for(self):
        refused = self.command("--deposit", -3 * self.last["wealth"])
        assert refused.status == 2, refused.err
        self.evening()

    @rule(asset=st.sampled_from(ASSETS), share=st.sampled_from([0, 0.1]), next_day=st.booleans())
    def the_positions_are_reported(self, asset, share, next_day):
        """After a purchase of the owner's own, perhaps. What is reported replaces the open orders."""
        if next_day:
            self.trade_a_session()
        broker, price = self.broker, self.last_quote(asset)[1].close
        broker.orders = []
        broker.trade(asset, round(share * self.last["wealth"] / price), price)
        rows = [f"{name},{units!r}" for name, units in (broker.shares | {"cash": broker.cash}).items()]
        file = write(self.folder / "positions.csv", "\n".join(["asset,units", *rows, ""]))
        self.evening("--positions", file, agreed=True)

    def teardown(self):
        shutil.rmtree(self.folder)

    # The exchange

    def trade_a_session(self, deviation=0.02, acting=None, split=1.0, dividend=0.0):
        quotes = {}
        if all(self.halted.values()):
            self.halted["A"] = 0
        for asset, level in zip(ASSETS, (100.0, 40.0, 7.0), strict=True):
            if self.halted[asset]:
                self.halted[asset] -= 1
                continue
            before = self.last_quote(asset)[1].close if self.sessions else level
            ratio, share = (split, dividend) if asset == acting else (1.0, 0.0)
            opening = before / ratio * (1 - share) * math.exp(self.dice.gauss(0, deviation / 2))
            close = opening * math.exp(self.dice.gauss(0, deviation))
            quotes[asset] = Quote(opening, close, ratio, before / ratio * share)
        date = self.sessions[-1].date + pd.offsets.BDay() if self.sessions else pd.Timestamp("2024-01-02")
        self.sessions.append(Session(date, quotes))
        self.broker.live_through(self.sessions[-1])
        # An order for later that is not fixed in shares is an estimate, which a move makes wrong.
        if self.last and self.execution != "close" and not self.rounds and deviation:
            self.same_fills = False

    def act(self, asset, skipped, **action):
        self.halted[asset] = 0
        self.trade_a_session(acting=asset, **action)
        # The books reinvest a dividend at that close and for nothing, which the owner may not be able to.
        if "dividend" in action and (self.execution != "close" or self.broker.commission):
            self.same_fills = False
        self.evening(skipped=skipped)

    def last_quote(self, asset):
        """With the number of its session."""
        number = max(number for number, session in enumerate(self.sessions) if asset in session.quotes)
        return number, self.sessions[number].quotes[asset]

    def news_of(self, asset):
        return [session.quotes[asset] for session in self.sessions[self.seen :] if asset in session.quotes]

    def all_quotes(self):
        return {
            (n, asset): quote for n, each in enumerate(self.sessions) for asset, quote in each.quotes.items()
        }

    def misprints(self):
        return {key: quote.misprint for key, quote in self.all_quotes().items() if quote.misprint != 1}

    def unadjusted(self):
        return [quote for quote in self.all_quotes().values() if not quote.adjusted]

    # An evening

    @property
    def rounds(self):
        return bool(self.lot or self.min_order)

    def command(self, *flags):
        publish(self.sessions, self.folder / "prices.csv", self.names_splits)
        account = self.folder / "account"
        return self.cli("live", self.folder / "account.toml", "--out", account, "--once", "--json", *flags)

    def evening(self, *flags, skipped=False, agreed=False):
        """`agreed` says that the books have just been told what the owner has."""
        if skipped:
            self.same_fills = False
            return None
        done = self.command(*flags)
        assert done.status == 0, done.err
        briefing = json.loads(done.out)
        assert briefing["date"] == f"{self.sessions[-1].date:%Y-%m-%d}"
        self.taken_wrongly |= {key: error for key, error in self.misprints().items() if key[0] >= self.seen}
        if agreed:
            self.same_fills = not self.misprints()
        elif (
            flags and self.seen == len(self.sessions) and self.execution == "close" and self.broker.commission
        ):
            self.same_fills = False  # the owner pays for two sets of trades, and the books for their sum
        self.seen = len(self.sessions)
        self.last = briefing["strategies"][0]
        with (self.folder / "account" / "orders.csv").open(encoding="utf-8", newline="") as file:
            orders = list(csv.DictReader(file))
        if not briefing["repeated"]:
            self.broker.take(orders, self.sessions[-1])
            note(
                f"{briefing['date']} {flags}: {[(row['side'], row['units'], row['asset']) for row in orders]}"
            )
        self.check_the_file(orders)
        if not self.unadjusted():
            self.check_the_holdings()
        return briefing

    def books(self):
        """Their real shares and their cash, and whether they have decided on a trade that is not yet made."""
        result = load_run(self.folder / "account")
        today = result.ledger.iloc[-1]
        rows = result.weights.tail(len(ASSETS)).set_index("asset")
        wealth = today.wealth - (0.0 if self.execution == "next_open" else today.cost)
        shares = {}
        for asset in ASSETS:
            number, quote = self.last_quote(asset)
            price = quote.close * self.taken_wrongly.get((number, asset), 1.0)
            shares[asset] = rows.exposure[asset] * wealth / price
        self.check_the_prices(result.prices)
        return shares, today.cash, rows.weight * (1 + today.borrow)

    def check_the_prices(self, recorded):
        """They are what a holder has made, whatever the vendor has rescaled."""
        for asset in ASSETS:
            held, worth = 1.0, []
            for (number, name), quote in self.all_quotes().items():
                if name == asset:
                    held *= quote.gain
                    worth.append(held * quote.close * self.taken_wrongly.get((number, asset), 1.0))
            prices = recorded[asset].dropna()
            assert (prices / prices.iloc[0] * worth[0]).tolist() == approx(worth, rel=1e-9), asset

    def check_the_file(self, orders):
        said = {each["asset"]: each["trade_units"] for each in self.last["positions"] if each["trade_units"]}
        filed = {row["asset"]: float(row["units"]) * (1 if row["side"] == "buy" else -1) for row in orders}
        assert filed == approx(said, rel=1e-9)
        for row in orders:
            assert row["when"] == self.execution
            assert float(row["value"]) == approx(float(row["units"]) * float(row["price"]), abs=CENT)
            assert float(row["value"]) >= self.min_order - CENT
            if self.lot:
                assert float(row["units"]) / self.lot == approx(round(float(row["units"]) / self.lot))

    def check_the_holdings(self):
        broker = self.broker
        expected = {asset: broker.expected(asset) for asset in ASSETS}
        said = {each["asset"]: each["units"] for each in self.last["positions"]}
        assert expected == approx(said, rel=1e-8, abs=1e-6), "the briefing's units are not the owner's"
        if self.rule != "own":
            assert min(expected.values()) > -1e-6, "more is sold than is held"

        shares, cash, decided = self.books()
        if self.execution == "close":
            self.assert_holds(expected, shares, "after the orders")
            self.same_fills &= not broker.orders and expected == approx(shares, abs=1e-6)
        elif decided.notna().all() and self.all_is_plain():
            self.check_the_estimate(expected, shares, cash, decided)
        if self.same_fills:
            assert broker.shares == approx(shares, rel=1e-8, abs=1e-6), "the same fills left other shares"
            assert broker.cash == approx(cash, abs=CENT), "the same fills left other cash"

    def all_is_plain(self):
        latest = [(len(self.sessions) - 1, asset) for asset in ASSETS]
        all_open = len(self.sessions[-1].quotes) == len(ASSETS)
        return all_open and not any(key in self.taken_wrongly for key in latest)

    def check_the_estimate(self, expected, shares, cash, exposures):
        """Today's decision asks for exposures, of the wealth that is left after the cost of its trades."""
        closes = {asset: quote.close for asset, quote in self.sessions[-1].quotes.items()}
        wealth = left = cash + sum(shares[asset] * closes[asset] for asset in ASSETS)
        for _ in range(10):
            traded = sum(abs(exposures[asset] * left - shares[asset] * closes[asset]) for asset in ASSETS)
            left = wealth - self.broker.commission * traded
        wanted = {asset: exposures[asset] * left / closes[asset] for asset in ASSETS}
        self.assert_holds(expected, wanted, "after the orders", roundings=2)

    def assert_holds(self, owned, wanted, when, roundings=1):
        """But for what is too little to order."""
        for asset in ASSETS:
            too_little = roundings * (self.lot + self.min_order / self.last_quote(asset)[1].close)
            assert owned[asset] == approx(wanted[asset], rel=1e-8, abs=too_little + 1e-6), f"{asset} {when}"


@pytest.mark.parametrize("owners", [6, pytest.param(100, marks=pytest.mark.slow)])
def test_an_owner_who_follows_the_orders_holds_what_the_books_hold(owners, cli, tmp_path):
    limits = settings(max_examples=owners, stateful_step_count=12, phases=[Phase.generate])
    run_state_machine_as_test(lambda: Owner(cli, tmp_path), settings=limits)
