"""The ground floor: what `strategies`, `backtester` and `data_feeds` all use. It imports none of them."""
