"""The four papers' examples, refitted beside their printed numbers."""

PAPERS = ("gamma", "log-burr", "exp-power", "type2")
