"""Limits on size. Anything larger is refused before work starts."""

MAX_TESTS = 100_000
MAX_INSTANCES = 10**12  # per cell; the generator's counter has room for 2^56
MAX_WEIGHT = 1_000_000  # of all tests together, in normal form
MAX_LEVELS = 64  # of one test
MAX_SAMPLES = 10**9
MAX_STATES = 2**24  # that `opt` visits, where it does not visit every set of tests
MAX_SETS = 2**26  # of tests, for an algorithm that visits them all
MAX_RULE_STATES = 2**20  # that an adaptive rule may reach, for its exact cost or its tree
MAX_CELLS = 10_000
MAX_STRATEGIES = 100
MAX_FILE_BYTES = 64 * 2**20
MAX_DIGITS = 400  # of a typed number, and of its exponent's value

# Squares of costs, and costs over probabilities, must stay within double precision.
MAX_COST_EXPONENT = 100
