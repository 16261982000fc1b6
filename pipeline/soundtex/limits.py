"""The limits that the docs state, and the check that refuses a number past them."""

from numbers import Integral, Real

from soundtex.errors import OptionError

MIN_SECONDS = 0.25  # of an excerpt or a synthesis
MAX_OFFSET_SECONDS = 1e8  # of an offset or a duration: three years
MAX_SEEDS = 10_000
MAX_SEED = 2**53  # a spreadsheet keeps it exact
MAX_STEPS = 1000  # of a morph
MAX_WORKERS, MAX_CLUSTER_WORKERS = 1024, 10_000
MAX_PARTS = 100_000
MAX_TABLES_KEPT = 100  # that a store remembers, so that no result overwrites one
MAX_ROWS = 20_000_000
MAX_COLUMNS = 1000
MAX_CELLS = 400_000_000  # of a manifest
MAX_MANIFEST_BYTES = 2**31
FREELY_INFLATED_BYTES = 2**28  # of a compressed manifest, before `MAX_INFLATION` applies
MAX_LINE_CHARACTERS = 2**20  # of a row of CSV or TSV
MAX_JSON_OBJECT_CHARACTERS = 2**26
MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS = 2**29, 20_000_000  # once inflated
MAX_PATH_CHARACTERS = 4096  # or of an id
MAX_LISTED_FILES = 100_000_000  # in a folder, audio or not
MAX_NOTES = 10  # of one kind
MIN_RATE, MAX_RATE = 1_000, 1_536_000  # sample rates, in Hz
MAX_AUDIO_CHANNELS = 256
MAX_PAUSED_SAMPLES = 2**31  # that a triggered recording leaves out: what a WAV file could hold
MAX_SHARDS = 1_000_000  # that a pattern spells out
MAX_MEMBER_BYTES = 2**30  # of a file in a shard, where it must be held in memory
MAX_LABEL_BYTES = 2**28  # of the labels in one shard
MAX_INFLATION = 200  # of a whole shard, once it has inflated to more than its largest member may


def number(name: str, value: object, least: float, most: float) -> float:
    """Return the option `name` as a float, or raise `OptionError` if it is out of range."""
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise OptionError(f"{name} must be a number from {least:,} to {most:,.0f}, not {value!r}")
    return float(value)


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """Return the option `name` as an int, or raise `OptionError` if it is out of range."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise OptionError(
            f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}"
        )
    return int(value)


def sample_rate(rate: object) -> int:
    """Return the rate of an array of samples, in Hz, or raise `OptionError`."""
    if rate is None:
        raise OptionError("samples need their rate in Hz: give rate=")
    hz = number("rate", rate, MIN_RATE, MAX_RATE)
    if not hz.is_integer():
        raise OptionError(f"rate must be a whole number of Hz, not {rate!r}")
    return int(hz)
