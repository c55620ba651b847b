"""From a target to orders, and from orders to fills: lots, shut markets and impact."""
