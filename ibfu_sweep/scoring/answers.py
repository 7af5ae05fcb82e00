"""The answers in the tables `structure` and `drift` that sentences are chosen by."""

STATED, RULED_OUT, UNDECIDED = "stated to be constant", "ruled out", "undecided"
DRIFTS, STEADY = "drifts", "does not drift"
YES, NO = 0.9, 0.3  # probabilities
NOT_THIS_INPUT = 0.15  # lower, since one input among several starts at under a half
THRESHOLDS = (YES, NO, NOT_THIS_INPUT)
