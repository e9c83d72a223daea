"""How large a motion file may be."""

MAX_FILE_BYTES = 16 * 2**30
MAX_VALUES = 500_000_000  # 4 GB of float64
MAX_LINE_CHARACTERS = 1_000_000
MAX_COLUMNS = 20_000
MAX_TITLE_LINES = 200
MAX_TITLE_CHARACTERS = 30_000


def check_file_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise ValueError(f"larger than the limit of {MAX_FILE_BYTES:,} bytes; split the motion")


def check_value_count(count: int) -> None:
    if count > MAX_VALUES:
        raise ValueError(f"more than the limit of {MAX_VALUES:,} values; split the motion")


def check_column_count(count: int) -> None:
    if count > MAX_COLUMNS:
        raise ValueError(f"more than the limit of {MAX_COLUMNS:,} columns; a sample is a row")
