"""A run in a notebook or at the prompt."""

from backtester.evaluation.evaluated import Evaluated


class Displayed(Evaluated):
    def __repr__(self) -> str:
        return self.summary.to_string()

    def _repr_html_(self) -> str:
        return self.summary.to_html()
