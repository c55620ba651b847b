"""The mistakes that `coverage` finds in a file of forecasts, found in a run's own."""

import numpy as np

from backtester.evaluation.coverage.input_checks import forecast_mistakes
from backtester.evaluation.memo import per_strategy
from backtester.evaluation.run import Run


@per_strategy
def forecast_warnings(run: Run, name: str) -> list[dict[str, str]]:
    """The `message` of each mistake in a strategy's forecasts, and the `date` on which they begin."""
    risk = run.table("risk", name)
    if risk.empty:
        return []
    levels = risk["confidence"].to_numpy()
    highest = levels == levels.max()
    series = {column: risk[column].to_numpy(float)[highest] for column in ("realised", "var", "es")}
    date = str(np.datetime_as_string(risk["date"].to_numpy()[0], "D"))
    return [
        {"date": date, "message": f"{mistake} Until then, this forecast is not ranked."}
        for mistake in forecast_mistakes(series, float(levels.max()))
    ]
