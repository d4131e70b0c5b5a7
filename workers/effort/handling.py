"""The effort of all the work around the strategies: tasks, files, rows and tallies."""

from ssclass.schemas.stored.tallies import PART

SECONDS_TO_START_RAY = 7  # of both cores, on a machine with two
SECONDS_TO_START_HERE = 1
SECONDS_PER_SHARD = 0.005  # in the engine, and on the disk
SECONDS_PER_SEARCH_STEP = 3e-7  # of a hunt, for each instance that it proposes
WORKER_BYTES = 300 * 2**20  # Python, the libraries, the kernels and one shard's rows

BYTES_PER_ROW = 22
BYTES_PER_TALLY = 10_000  # of one strategy
BYTES_PER_FILE = 3500

SECONDS_TO_HASH_A_FILE = 2e-4
SECONDS_TO_HASH_A_ROW = 2e-8
SECONDS_TO_CHECK_A_ROW = 5e-7  # of a release, against its study
SECONDS_TO_CHECK_A_TEST = 1e-7  # likewise, by drawing it again
SECONDS_TO_RELEASE_A_NUMBER = 6e-8


def writing_rows(strategies: int) -> float:
    """Returns the seconds that it takes to draw one instance and store its rows."""
    return 3e-7 * (1 + strategies)


def tallying_rows(strategies: int, pairs: int = 0, *, is_detailed: bool = False) -> float:
    """Returns the seconds that it takes to read and tally the rows of one instance."""
    per_row = 2e-7 if is_detailed else 1e-7
    return strategies * per_row + 4e-8 * pairs


def reading_tallies(strategies: int) -> float:
    """Returns one instance's share of the seconds that it takes to read a stored tally."""
    return 2e-3 * strategies / PART
