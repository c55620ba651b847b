"""What every part of a panel starts from."""

from backtester.evaluation.run import Run, net_ledger
from backtester.evaluation.statistics.coverage import portfolio_tests
from backtester.report.run.room import Room
from backtester.report.verdicts import with_nan


class Shown:
    """One strategy. A worker's run holds no other, so a panel must read no other."""

    def __init__(self, run: Run, name: str, room: Room) -> None:
        self.run = run
        self.name = name
        self.room = room
        self.info = run.strategies[name]
        self.ledger = net_ledger(run, name)
        self.tests = [with_nan(record) for record in portfolio_tests(run, name)]
