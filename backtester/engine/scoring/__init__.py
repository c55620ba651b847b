"""Forecast the risk of what is held, judge that forecast, and calibrate the next."""
