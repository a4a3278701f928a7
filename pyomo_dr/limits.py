"""Tolerances and size limits, in one place."""

# Tolerances
FEASIBILITY = 1e-7  # relative distance at which a point still counts as inside a set
AUDIT = 1e-6  # relative excess from which an answer is not certified
INPUT_ROUNDING = 2e-6  # relative excess in an argument that float32 or a solver can explain
ROUNDING = 1e-9  # relative excess that is put down to rounding in the user's data
NO_SHARE = 1e-7  # an enrolled share so small that its loads' schedules cannot be told from it
LP_TOLERANCE = 1e-9  # primal and dual tolerance of the small LPs
SMALL_COEFFICIENT = 1e-9  # solvers drop entries this far below a row's largest
LARGE_NUMBER = 1e15  # solvers take numbers from here on as infinite

# Sizes
MAX_PERIODS = 40_000
LONG_HORIZON = 192  # above so many periods, the default rows are sparse
MAX_MATRIX_ENTRIES = 100_000_000  # numbers that one bid stores, or that a count asks for
MAX_FILE_BYTES = 256 * 2**20  # after unpacking
MAX_TABLE_ROWS = 5_000_000
MAX_MATLAB_NUMBERS = 50_000_000  # numbers that a case file's statements may compute in all
MAX_EXACT_DIM = 8  # vertices and exact volume
MAX_SUM_DIM = 6  # exact Minkowski sums
MAX_HULL_POINTS = 200_000  # vertices of one polytope
