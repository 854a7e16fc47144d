"""The bounds on a problem's text. Each is far above real use, and keeps a refusal quick."""

EXPRESSION_LENGTH = 100_000  # characters
TERMS = 5_000  # of one sum or product
NESTING = 100  # brackets, calls, signs and powers inside one another
EXPONENT = 1_000  # of a power with a literal exponent
NUMBER_LENGTH = 100  # characters
EXACT_DIGITS = 4_000  # of a power or product of literals, worked out exactly
NAME_LENGTH = 200  # characters
UNIT_LENGTH = 60  # characters
UNIT_EXPONENT = 12
UNIT_SIZE = 1e50  # in SI units, and its inverse
DEFINITION_DEPTH = 50  # definitions with arguments that wait on one another
ROW_CHANGE_DEPTH = 20  # sums and lookups inside one another
EXPANDED_NODES = 100_000  # operations in one problem, once its definitions are expanded
ARGUMENT_NODES = 20_000  # operations in an argument that one definition hands to another
ALL_EXPRESSIONS_LENGTH = 500_000  # characters
ENTRIES = 5_000  # each of quantities, equations, functions, definitions, correlations and ellipses
ROW_CORRELATIONS = 200_000  # those that name rows
COVARIANCE_ROWS = 2_000
TABLES = 200
COLUMNS = 10_000  # of one table
PROBLEM_FILE_BYTES = 10_000_000
PROBLEM_FILE_SYNTAX = 1_500_000  # characters outside multi-line strings
GAMA_FILE_BYTES = 100_000_000
KEY_PARTS = 30  # of a dotted TOML key
