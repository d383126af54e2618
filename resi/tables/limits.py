"""Limits far above real use. Beyond them input is refused before it can exhaust the machine."""

FILE_BYTES = 2 * 2**30
UNPACKED_BYTES = 2 * 2**30
UNPACKING_RATIO = 250  # unpacked size over packed size
SMALL_UNPACKED_BYTES = 64 * 2**20  # up to this size, any ratio is allowed
FILE_COLUMNS = 50_000
FILE_ROWS = 50_000_000
FILE_CELLS = 500_000_000
SHEET_CELLS = 30_000_000
SHEET_SPARSENESS = 50  # cells spanned per cell filled
SMALL_SHEET_CELLS = 2_000_000  # up to this span, any sparseness is allowed
SPLIT_STUDIES = 10_000
PACK_BYTES = 512 * 2**20
CONFIG_BYTES = 8 * 2**20
LEVELS = 500
FORMULA_CHARACTERS = 20_000
FORMULA_NESTING = 40
MODEL_TERMS = 2_000
MODEL_COLUMNS = 2_000
DESIGN_CELLS = 500_000_000
REPLICATES = 1_000_000
PAIRWISE_LEVELS = 50

OUT_OF_MEMORY = (
    "The computer ran out of memory. Close other programs, use fewer cores, or keep only the rows "
    "and columns that the models need."
)
