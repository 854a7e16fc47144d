/* What the numerical code knows of a problem. Table 0 has one row, and holds what is single. A member that ends in
   _at is an offset into the caller's input or result. Index -1 and offset NOWHERE mean that there is none. */

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "This file needs NaN and exact rounding. Compile it without -ffast-math and -ffinite-math-only."
#endif

#if defined(__clang__) || (defined(__GNUC__) && __GNUC__ >= 8)
#define INLINED static inline __attribute__((always_inline))
#else
#define INLINED static inline
#endif

#if USES_UNROLLING
/* Clang unrolls short loops of constant length unasked. */
#if defined(__OPTIMIZE__) && !defined(__clang__) && defined(__GNUC__) && __GNUC__ >= 8
#define UNROLLED _Pragma("GCC unroll 16")
#endif
#endif
#ifndef UNROLLED
#define UNROLLED
#endif

#define NOWHERE ((size_t)-1)
#define NO_NUMBER ((double)NAN)

/* In the order of the header's statuses. DEGENERATE stays inside: a group cannot be eliminated row by row. */
typedef enum { OK, UNDETERMINED, CONTRADICTORY, NOT_CONVERGING, UNDEFINED, BAD_INPUT, NO_SPACE, DEGENERATE } Status;

typedef enum { CONSTANT, OBSERVATION, UNKNOWN, FUNCTION, SUM, ROW_COUNT, ADJUSTED } Role;

/* How an unknown with no approximate value begins. An orientation is an angle that is shown within one turn. */
typedef enum { START_ZERO, START_ANGLE, START_ORIENTATION, START_REFUSED } Start;

/* Who reads a quantity. Weights see measured values, equations the iteration's, and functions the adjusted ones.
   Starts see measured and approximate values. */
typedef enum { WEIGHTS = 1, EQUATIONS = 2, FUNCTIONS = 4, STARTS = 8 } Reader;

#if USES_REWEIGHTING
/* Weights are first those at the measured values, then at the adjusted ones, and last with a redescending loss. */
enum { AT_MEASURED, AT_CONVEX, AT_FINAL };

typedef enum { NO_LOSS, HUBER, CAUCHY, TUKEY } Loss;
#endif

typedef struct {
    int count;
    const int *items;
} List;

/* An indexed table holds the keys of one unknown, which exists only where an equation holds it. */
typedef struct {
    const char *name;
    size_t rows_at, keys_at;
    bool indexed;
    int equations, weights, functions; /* its kernels. Number 0 is an empty one */
#if USES_SUMS_BY_KEY
    bool of_groups;       /* it has another table's rows and one of its columns, whose first row with a key is the group */
    const char *only_key; /* or else just one row */
#endif
} Table;

/* A way from the rows of `source` to those of `table`: by a literal key, or by a column of keys that is read in the
   source's own rows or in those that the lookup `via` leads to. */
typedef struct {
    int source, table;
    const char *key; /* the literal, or the column's name */
    size_t keys_at;
    int via;
#if USES_SUMS_BY_KEY
    bool loose; /* a key may name no row */
#endif
} Lookup;

/* Every row, those with these keys, or those marked in a yes/no column. */
typedef struct {
    bool all, by_column;
    size_t column_at;
    int key_count;
    const char *const *keys;
    const double *values; /* one for each key, or NULL */
} Selection;

typedef struct {
    const char *name;
    Role role;
    int table, readers;
    size_t given_at, result_at;
    double factor, error_factor; /* from its units to radians or metres */
    double value;                /* stands in for a missing column or cell */
    Start start;                 /* of an unknown */
    double period;               /* the least shift of it that changes no equation, or 0 */
    int stands_for;              /* the observed column whose true values it holds, or 0 */
    Selection fixed, datum;
    int group, member, error; /* of an observation: its group, its place there, and among the weights' results */
    int terms;                /* of a sum: its kernel. It is a running sum if it has a table */
    bool varies;
#if USES_SUMS_BY_KEY
    int by; /* or else by key: this lookup leads from its terms to its rows */
#endif
#if USES_REWEIGHTING
    int source;           /* of an adjusted value that a weight reads: its observation */
    bool renewed, scaled; /* its weight reads adjusted values; its loss goes by a robust scale */
    Loss loss;
    double loss_scale, loss_gain;
#endif
#if USES_BOUNDS
    double low, high;
#endif
#if USES_DOFS
    double dof; /* or 0 for infinitely many */
#endif
} Quantity;

#if USES_SYMMETRIES
/* An unknown's new value: a shift, plus multiples of old values. One that `leads` is to keep the sign of its start. */
typedef struct {
    int quantity;
    bool leads;
    double shift;
    List sources;
    const double *factors;
} Image;

/* A change of unknowns that leaves the equations as they are. */
typedef struct {
    int count;
    const Image *images;
} Symmetry;
#endif

typedef struct {
    int quantity, lookup;
} Argument;

/* A kernel's result number `place`, which its derivatives by the arguments in `slots` follow. */
typedef struct {
    const char *name;
    int place;
    List reads, slots;
    bool periodic;
    int quantity; /* of a function or a start */
#if USES_SUMS_BY_KEY
    List once_by; /* a lookup, if the equation holds only in the first row that it leads to each group */
#endif
} Output;

typedef struct {
    void (*run)(const double *arguments, double *results);
    int table, argument_count, output_count;
    const Argument *arguments;
    const Output *outputs;
} Kernel;

static void run_nothing(const double *arguments, double *results) { results[0] = arguments[0]; }

/* Equations and observations that are tied together within each row. Observations that rows share are carried: they
   become variables beside the unknowns, and equations that are left with no other become constraints.

   The wide group, which comes first, is the exception. Its equations are single, as in a levelling line, and no other
   reads its columns. So all their rows can be members of one block, like those of a column with a covariance matrix. */
typedef struct {
    int table;
    List equations, observations;
    List correlations; /* triples: two members, and the coefficient's place among the weights' results */
    bool carried, wide;
    bool curved;         /* derivatives must be taken at the adjusted observations */
    bool may_degenerate; /* work space is set aside for carrying it */
    const double *covariance;
    size_t covariance_rows;
} Group;
