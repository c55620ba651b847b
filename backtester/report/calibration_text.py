"""What the verdict and the report say of calibrated forecasts."""

from collections.abc import Iterator

from backtester.report.phrases import listed, quoted
from backtester.report.standings import Standings

MOST_DESCRIBED = 3
NOTE = (
    "Calibration steers the number of violations, so Kupiec's test says little here. The raw rate is how "
    "often the model's own VaR was violated. The multiplier is the corrected VaR over the raw one. "
    "A relative loss under 1 means that the correction lowered the quantile loss."
)


def calibration_details(standings: Standings) -> Iterator[str]:
    names = [name for name in standings.ranked if "multiplier" in standings.own.get(name, ())]
    if not names:
        return
    who = listed([quoted(name) for name in names], 60)
    yield (
        f"Calibration makes {who} pass the count of violations by construction, so "
        f"{'it is' if len(names) == 1 else 'they are'} also judged on ES, quantile loss and the size of "
        "the correction."
    )
    for name in names if len(names) <= MOST_DESCRIBED else ():
        record = standings.own[name]
        if (change := record["relative_loss"] - 1) > -1:
            yield (
                f"The VaR of {quoted(name)} was typically {record['multiplier']:.2f} times the model's own, "
                f"which was violated on {record['raw_rate']:.2%} of days. That "
                f"{'cut' if change < 0 else 'raised'} the quantile loss by {abs(change):.1%}."
            )
