"""The answers in the tables `structure` and `drift` that sentences are chosen by."""

STATED, RULED_OUT, UNDECIDED = "stated to be constant", "ruled out", "undecided"
DRIFTS, STEADY = "drifts", "does not drift"
