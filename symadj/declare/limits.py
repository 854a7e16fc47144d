"""The bounds on a problem's text. Each is far above real use, and keeps a refusal quick."""

EXPRESSION_LENGTH = 100_000  # characters
NESTING = 100  # brackets, calls, signs and powers inside one another
EXPONENT = 1_000  # of a power with a literal exponent
NUMBER_LENGTH = 100  # characters
DEFINITION_DEPTH = 50  # definitions and functions that wait on one another
ROW_CHANGE_DEPTH = 20  # sums and lookups inside one another
EXPANDED_NODES = 100_000  # operations in one problem, once its definitions are expanded
PROBLEM_FILE_BYTES = 50_000_000
