"""What the splits and payouts that a source lists do to its returns.

A list of actions leaves things unsaid: which way up a ratio is written, whether the prices allow for it
already, and whether a dividend includes the capital gain beside it. The day's move settles such a question
only if the readings lie far apart. The rest follow the clear cases of their column, or else the usual
convention, and then the user is told.
"""
