"""One judgement of a fit, from its health, its checks, its influence and the remedies tried."""
