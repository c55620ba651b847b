"""Distributions of the standardised returns.

To add one, subclass `Distribution` in a new file and name the class here.
"""

DISTRIBUTIONS = {
    "normal": "backtester.models.distributions.normal:Normal",
    "t": "backtester.models.distributions.student_t:StudentT",
    "t_two_step": "backtester.models.distributions.student_t:TwoStepT",
    "t_moments": "backtester.models.distributions.student_t:MomentsT",
    "skewed_t": "backtester.models.distributions.skewed_t:SkewedT",
    "cornish_fisher": "backtester.models.distributions.cornish_fisher:CornishFisher",
    "cornish_fisher_skew": "backtester.models.distributions.cornish_fisher:SkewnessOnly",
    "historical": "backtester.models.distributions.historical:Historical",
    "hill": "backtester.models.distributions.hill:Hill",
    "gpd": "backtester.models.distributions.pareto:GeneralisedPareto",
}
LAWS = DISTRIBUTIONS  # its name in version 0.1
