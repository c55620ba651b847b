"""One account's books. Every entry passes through here to the ledger, the records and the audit."""

from backtester.engine.balance import Balance
from backtester.engine.books.audit import Audit, AuditError
from backtester.engine.books.flows import TimeWeighting
from backtester.engine.books.interest import NO_RATES, Rates
from backtester.engine.books.ledger import Ledger
from backtester.engine.events import EventLog
from backtester.engine.fills import Fills, Reason
from backtester.engine.records import LEFT_WITH_IT, Deposit, Records
from backtester.ground.arrays import Floats
from backtester.models.compiled import kernel
from backtester.models.history import History

# A loan below this share of wealth may come from rounding, so it needs no row of cash and no warning.
SMALL_LOAN = 0.01
_NO_TURNOVER = frozenset({Reason.RUIN, Reason.POSITIONS})


class Books:
    def __init__(self, wealth: float, history: History, records: Records, log: EventLog) -> None:
        self._history = history
        self._records = records
        self._log = log
        self._weighting = TimeWeighting()
        self.is_paying_out = False
        """Whether money that was paid out is still invested."""
        self._fills: list[Fills] = []
        self._interest = self._cost = self._turnover = self._payments = 0.0
        self._marked = self._flows = 0.0
        """Today's wealth before any closing trade or flow, and what the flows added to it."""
        self.restore(Balance.of_cash(wealth, len(history.assets)))

    def restore(self, balance: Balance) -> None:
        """Go on from a balance that was recorded. The audit opens from it."""
        self._ledger = Ledger(balance)
        self._audit = Audit(balance, self._history.assets)
        self.balance = balance

    def accrue(self, rates: Rates) -> None:
        if rates is not NO_RATES:
            self._interest += self._ledger.accrue(rates)
            self.balance = self._ledger.balance

    def mark(self, prices: Floats) -> float:
        """Value the holdings at new prices, and return what they gained."""
        gain = self._ledger.mark(prices)
        self.balance = self._ledger.balance
        return gain

    def book(self, fills: Fills) -> float:
        """Return the gain before costs, which there is if a fill is not at the last price seen."""
        gain = self._ledger.book(fills)
        capital = self.balance.wealth + gain + self._weighting.leaving
        self.balance = self._ledger.balance
        self._fills.append(fills)
        self._cost += fills.cost
        if capital > 0.0 and fills.volume and fills.reason not in _NO_TURNOVER:
            self._turnover += fills.volume / capital
        return gain

    def reach_close(self) -> None:
        """The bar's return is complete. What follows belongs to the next bar's."""
        self._marked = wealth = self.balance.wealth
        if self._weighting.is_open:
            apart = self._weighting.close(wealth)
            if wealth > 0.0 and abs(apart) > 1e-11 * wealth:
                self._records.deposits.append(Deposit(self._records.rows - 1, LEFT_WITH_IT, apart))

    def capital(self) -> tuple[float, float]:
        """On what the next bar's return is measured, and what is left of that after today's costs."""
        weighting, wealth = self._weighting, self.balance.wealth
        if not weighting.is_open:
            return self._marked, wealth
        return (wealth + weighting.leaving) / (weighting.growth(wealth) or 1.0), wealth + weighting.leaving

    def pay(self, money: float) -> None:
        before = self.balance
        self._move_cash(money)
        leaving = max(self._weighting.leaving - money, 0.0) if before.units.any() else 0.0
        self._count_flow("deposit", before.wealth, money, leaving)

    def limit_leaving(self, unsold: float) -> None:
        """Sales of only so much money are still to come."""
        wealth, weighting = self.balance.wealth, self._weighting
        weighting.restate(wealth, wealth, min(weighting.leaving, unsold))
        self.is_paying_out = weighting.leaving > 0.0

    def adopt(self, units: Floats, cash: float) -> None:
        before = self.balance
        self.book(Fills.free(units - before.units, self._history.prices[-1], Reason.POSITIONS))
        self._move_cash(cash - self.balance.cash, loan=max(-cash, 0.0))
        wealth = self.balance.wealth
        self._count_flow("positions", before.wealth, wealth - before.wealth, 0.0)

    def _move_cash(self, money: float, loan: float | None = None) -> None:
        self._ledger.pay(money, loan)
        self._payments += money
        self.balance = self._ledger.balance

    def _count_flow(self, kind: str, before: float, amount: float, leaving: float) -> None:
        self._flows += amount
        self._weighting.flow(self._marked, before, before + amount, leaving)
        self.is_paying_out = leaving > 0.0
        self._records.deposits.append(Deposit(self._records.rows - 1, kind, amount))

    def ruin(self) -> None:
        """Sell everything at its last price, and write off what is still owed."""
        old = self.balance
        self._log.ruin(f"Wealth fell to {old.wealth:z,.2f}. The account was closed at 0.")
        self.book(Fills.free(-old.units, self._history.prices[-1], Reason.RUIN))
        self._payments += self._ledger.write_off()
        self.balance = self._ledger.balance
        self._weighting = TimeWeighting()
        self.is_paying_out = False
        self._marked = self._flows = 0.0

    def close_day(self, row: int, close: Floats, borrow: float | None, risk_free: float) -> None:
        """Audit the day, and write its row. `borrow` is today's target's, if there is one."""
        records, balance = self._records, self.balance
        impact = 0.0
        for fills in self._fills:
            records.fills.add(row, fills)
            impact += fills.impact
        # Costs can leave less than nothing, until the next close ruins the account.
        solvent = balance.wealth or 1.0
        _write_row(
            records.ledger,
            records.exposure,
            records.impact,
            row,
            balance.holdings,
            solvent,
            self._marked + self._flows,
            balance.cash,
            self._interest,
            self._cost,
            self._turnover,
            balance.loan / solvent if borrow is None else borrow,
            risk_free,
            impact,
        )
        try:
            self._audit.check(close, self._fills, self._interest + self._payments - self._cost, balance)
        except AuditError as error:
            self._log.crash(error)
        self._fills.clear()
        self._interest = self._cost = self._turnover = self._payments = self._flows = 0.0


@kernel(allocates=False)
def _write_row(
    ledger: Floats,
    exposures: Floats,
    impacts: Floats,
    row: int,
    holdings: Floats,
    solvent: float,
    wealth: float,
    cash: float,
    interest: float,
    cost: float,
    turnover: float,
    borrow: float,
    risk_free: float,
    impact: float,
) -> None:
    """In the order of `LEDGER_COLUMNS`. numpy takes three times as long over rows this short."""
    for column, value in enumerate((wealth, cash, interest, cost, turnover, borrow, risk_free)):
        ledger[row, column] = value
    impacts[row, 0] = impact
    for asset in range(len(holdings)):
        exposures[row, asset] = holdings[asset] / solvent
