"""How large an input may be. Each is well above real use; docs/files.md lists them."""

from betacore.errors import InputError

FILE_BYTES = 200 * 2**20
UNPACKED_BYTES = 1000 * 2**20  # of a workbook's XML
TABLE_BYTES = 400 * 2**20  # of the table in any format but text
ROWS = 2_000_000
COLUMNS = 5_000
CELLS = 40_000_000
PARSER_BYTES = 3 * 2**30
PARQUET_BYTES = 1200 * 2**20  # its parser holds little besides the table
PARSER_SECONDS = 120

ANALYSIS_BYTES = 2**20
DERIVED_COLUMNS = 100
EXPRESSION_LENGTH = 2_000
EXPRESSION_DEPTH = 100
FORMULA_LENGTH, FORMULA_DEPTH = 20_000, 20
LEVELS = 100
LABEL_LENGTH = 200  # a longer text is a note, and is neither offered as a category nor compared with others
COEFFICIENTS = 300  # in each submodel
DESIGN_CELLS = 60_000_000  # rows × coefficients, in each submodel
LATENTS = 10
READINGS = 100  # of one person, when rows are combined
TRIALS = 10**9  # in the total of one count. Beyond that, its share would lose the count's last digit
JACKKNIFE_UNITS = 5_000
ROWS_REFITTED_UNASKED = 50_000  # for the envelope and the sensitivity analysis
SIMULATED_ROWS = 100_000


def check_table_size(rows: int, columns: int, cells: int | None = None) -> None:
    sizes = (("rows", rows, ROWS), ("columns", columns, COLUMNS), ("cells", cells or rows * columns, CELLS))
    for name, size, limit in sizes:
        if size > limit:
            raise InputError(
                f"The table has more than {limit:,} {name}, which is Betacore's limit. "
                "Save a copy with only the rows and columns that you need.",
                "too_large",
            )
