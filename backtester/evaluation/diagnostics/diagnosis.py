"""One series described before and after its best model has filtered it."""

from dataclasses import dataclass
from typing import Any

from backtester.evaluation.diagnostics.ranking import Ranking, rank_models
from backtester.evaluation.diagnostics.series import Returns
from backtester.evaluation.diagnostics.statistics import describe

DOMINANT_SHARE = 0.25
"""Of the sum of squares. In 100 days or more, one day that has this much decides the moments."""


@dataclass(frozen=True, eq=False)
class Diagnosis:
    returns: Returns
    ranking: Ranking
    before: dict[str, float | None]
    after: dict[str, float | None]
    warnings: list[str]

    def record(self) -> dict[str, Any]:
        """What `--json` prints for it."""
        return {
            "name": self.returns.name,
            "start": self.returns.dates[0].item(),
            "end": self.returns.dates[-1].item(),
            "days": len(self.returns.values),
            "before": self.before,
            "after": self.after,
            "models": [vars(candidate) for candidate in self.ranking.candidates],
            "failures": self.ranking.failures,
            "warnings": self.warnings,
        }


def diagnose(returns: Returns) -> Diagnosis:
    ranking = rank_models(returns.values, log=returns.log)
    warnings = [*returns.warnings, *_dominant_day(returns)]
    warnings += [f"{returns.name}, {ranking.best.name}: {note}" for note in ranking.best.notes]
    if ranking.best.es > 1:
        warnings.append(
            f"the next ES of {returns.name} is over 100%. For moves this large, use --returns log."
        )
    return Diagnosis(returns, ranking, describe(returns.values), describe(ranking.residuals), warnings)


def _dominant_day(returns: Returns) -> list[str]:
    squares = (returns.values - returns.values.mean()) ** 2
    day, share = squares.argmax(), squares.max() / squares.sum()
    if share < max(DOMINANT_SHARE, 100 * DOMINANT_SHARE / len(squares)):
        return []
    return [
        f"{returns.name} returned {returns.values[day]:.1%} on {returns.dates[day]}, which makes {share:.0%} "
        f"of its variance. That one {returns.bar} decides the moments "
        "and weakens the tests of clustering. Check it."
    ]
