"""Volatility models. To add one, subclass `Volatility` in a new file and name the class here."""

VOLATILITIES = {
    "constant": "backtester.models.volatility.constant:Constant",
    "ewma": "backtester.models.volatility.ewma:Ewma",
    "garch": "backtester.models.volatility.garch:Garch",
    "gjr": "backtester.models.volatility.gjr:Gjr",
    "ngarch": "backtester.models.volatility.ngarch:Ngarch",
    "egarch": "backtester.models.volatility.egarch:Egarch",
    "aparch": "backtester.models.volatility.aparch:Aparch",
}
WITH_REGRESSORS = {
    "garch": "backtester.models.volatility.regressed:RegressedGarch",
    "gjr": "backtester.models.volatility.regressed:RegressedGjr",
}
