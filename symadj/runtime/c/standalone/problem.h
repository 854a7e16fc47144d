/* The state of one call, and its place in the caller's work space. Everything is in radians and metres. The work space
   holds doubles only, so row numbers and marks are stored as doubles too. */

/* The most doubles that are set aside in case a group has to be carried. */
#define MOST_RESERVED 1048576
#if USES_KINKS
#define MOST_PLANES 12
#endif

/* One group in one row. Its equations read B v + A z + w = 0, where z is the step of the variables. With Q = L L',
   factor B L = T U, where U has orthonormal rows. The least corrections then leave the weighted rows J = inv(T) A and
   r = inv(T) w, and v = -L U' (J z + r). */
typedef struct {
    size_t equations, observations, in_force;
    double *measured, *errors, *corrections; /* NaN where not measured; roots of the cofactors; v */
    double *factor, *basis, *rows;           /* L, unless it is diagonal; U; [J r] */
    double *whitened, *move, *last_move;     /* inv(L) v, and its changes on the way to the foot point */
    double *slopes;                          /* one output's derivatives by the observations */
    bool is_diagonal, settled;
} Block;

typedef struct {
    int quantity;
    size_t row;
} Member;

/* Where the derivatives by curved observations are taken. The next foot point is found from the measured values. */
typedef enum { AS_MEASURED, NEXT, NEAREST } FootPoints;

/* The variables are every unknown, fixed or not, and then the corrections to the carried observations. */
typedef struct {
    const char *input;
    size_t rows[TABLE_COUNT];
    const double *given[QUANTITY_COUNT];
    bool carried[GROUP_COUNT];
    size_t size, unknown_count, constraint_count;
    size_t first[QUANTITY_COUNT];          /* a quantity's first variable */
    double *cells[QUANTITY_COUNT];         /* a sum's values, or the corrections that functions need */
    double *measured_sums[QUANTITY_COUNT]; /* a sum's values as weights see them */
    double *adjoints[QUANTITY_COUNT];      /* the derivatives of one output by a sum or an eliminated observation */
    size_t touched_from[GROUP_COUNT], touched_to[GROUP_COUNT]; /* the rows in which a group has adjoints */
#if USES_KEYS
    double *routes[LOOKUP_COUNT + 1]; /* the row that a lookup leads to, or -1 for an empty key */
#endif
    Block *block, row_block, wide_block;

    const double *at; /* the variables at which kernels are run */
    FootPoints foot_points;
    double *approximate, *start, *estimate, *trial, *best;
    double *other_start, *origin, *direction, *lowest; /* of the search for a lower minimum */
#if USES_KINKS
    double *planes;
#endif
    double *is_free, *is_fixed, *is_blank, *datum_weights;
#if USES_BOUNDS
    double *low, *high, *is_held;
#endif
#if USES_REWEIGHTING
    /* The corrections that the weights follow, those at the estimate, and their last difference in standard errors. */
    double *seen[QUANTITY_COUNT], *fresh[QUANTITY_COUNT], *gaps[QUANTITY_COUNT];
    double share, scale;
    int stage, renewals;
    Member unsteady; /* one whose error has not settled */
#endif
#if USES_DOFS
    double *variances[QUANTITY_COUNT], shift; /* the factor on the errors of one observation, which is `shifted` */
    int shifted;
#endif

    /* The linear problem at the estimate: least |J z + r| where C z + w = 0. J is kept as its triangle R. */
    double cost, magnitude; /* r'r, and the weighted squares of the measured values */
    size_t weighted_rows;
    int unsettled_group; /* one whose corrections found no foot point */
    double *triangle, *gradient, *gradient_error, *constraints, *misclosures, *trial_misclosures;

    /* Its factorization. `basis` has a row across each kept constraint, and then those along all of them. `factor` has
       `rank` rows F with Q = F'F, then the motions that the datum settles, and then those that stay free. */
    size_t kept, freedom, rank, motions;
    double *scales, *lengths, *pivots, *is_ignored, *basis, *factor, *images, *damped;

    double *step, *change, *closing, *metric, *slope, *spare, *projected, *other_projected;
    double pvv;
    int iterations;

    const char *culprit;
    size_t culprit_row;
} Problem;

typedef struct {
    double *start;
    double used; /* as a double, which cannot overflow */
} Arena;

INLINED double *take(Arena *arena, size_t rows, size_t columns) {
    const double before = arena->used;
    arena->used += (double)rows * (double)columns;
    return arena->start ? arena->start + (size_t)before : NULL;
}

/* Arrays of one shape. */
INLINED void take_each(Arena *arena, double **const *places, size_t count, size_t rows, size_t columns) {
    double *const start = take(arena, rows, count * columns);
    for (size_t i = 0; start && i < count; i++) *places[i] = start + i * rows * columns;
}

INLINED Status fail(Problem *p, Status status, const char *culprit, size_t row) {
    p->culprit = culprit;
    p->culprit_row = row;
    return status;
}

/* A failure, kept while other ways are tried. */
typedef struct {
    Status status;
    const char *culprit;
    size_t row;
    int unsettled_group;
} Failure;

static Failure failure_of(const Problem *p, Status status) {
    return (Failure){status, p->culprit, p->culprit_row, p->unsettled_group};
}

static Status fail_as_before(Problem *p, Failure failure) {
    p->unsettled_group = failure.unsettled_group;
    return fail(p, failure.status, failure.culprit, failure.row);
}

INLINED bool spans_rows(const Group *group) { return group->wide || group->covariance; }

INLINED bool is_correlated(const Group *group) { return group->correlations.count || group->covariance; }

INLINED size_t members_of(const Problem *p, const Group *group) {
    size_t count = 0;
    if (!spans_rows(group)) return (size_t)group->observations.count;
    for (int i = 0; i < group->observations.count; i++)
        count += p->rows[QUANTITIES[group->observations.items[i]].table];
    return count;
}

static size_t blocks_of(const Problem *p, const Group *group) {
    return !group->observations.count ? 0 : spans_rows(group) ? 1 : p->rows[group->table];
}

INLINED bool constrains(const Problem *p, int group) { return p->carried[group] || !GROUPS[group].observations.count; }

INLINED void attach(Problem *p, const Input *input) {
    p->input = (const char *)input;
    p->rows[0] = 1;
    for (int t = 1; t < TABLE_COUNT; t++)
        p->rows[t] = TABLES[t].rows_at == NOWHERE ? 1 : *(const size_t *)(const void *)(p->input + TABLES[t].rows_at);
    UNROLLED for (int q = 0; q < QUANTITY_COUNT; q++) {
        const void *member = p->input + QUANTITIES[q].given_at;
        if (QUANTITIES[q].role > UNKNOWN) p->given[q] = NULL;
        else p->given[q] = QUANTITIES[q].table ? *(const double *const *)member : (const double *)member;
    }
    UNROLLED for (int g = 0; g < GROUP_COUNT; g++) p->carried[g] = GROUPS[g].carried;
    p->iterations = 0;
#if USES_DOFS
    p->shifted = -1;
#endif
    fail(p, OK, "", 0);
}

INLINED void number_variables(Problem *p) {
    p->size = p->constraint_count = 0;
    UNROLLED for (int q = 0; q < QUANTITY_COUNT; q++) {
        p->first[q] = QUANTITIES[q].role == UNKNOWN ? p->size : NOWHERE;
        if (p->first[q] != NOWHERE) p->size += p->rows[QUANTITIES[q].table];
    }
    p->unknown_count = p->size;
    UNROLLED for (int g = 0; g < GROUP_COUNT; g++) {
        if (!constrains(p, g)) continue;
        p->constraint_count += (size_t)GROUPS[g].equations.count * p->rows[GROUPS[g].table];
        for (int i = 0; i < GROUPS[g].observations.count; i++) {
            const int q = GROUPS[g].observations.items[i];
            p->first[q] = p->size;
            p->size += p->rows[QUANTITIES[q].table];
        }
    }
}

INLINED void place_columns(Problem *p, Arena *arena) {
    UNROLLED for (int q = 0; q < QUANTITY_COUNT; q++) {
        const Quantity *quantity = &QUANTITIES[q];
        const size_t rows = p->rows[quantity->table];
        const bool is_sum = quantity->role == SUM;
        const bool is_eliminated = quantity->role == OBSERVATION && p->first[q] == NOWHERE;
        const bool is_read = is_eliminated && (quantity->readers & FUNCTIONS) && !GROUPS[quantity->group].wide;
        p->cells[q] = is_sum || is_read ? take(arena, rows, 1) : NULL;
        p->adjoints[q] = quantity->varies || is_read ? take(arena, rows, 1) : NULL;
        p->measured_sums[q] = is_sum && (quantity->readers & WEIGHTS) ? take(arena, rows, 1) : NULL;
#if USES_REWEIGHTING
        p->seen[q] = quantity->role == OBSERVATION ? take(arena, rows, 1) : NULL;
        p->fresh[q] = quantity->role == OBSERVATION ? take(arena, rows, 1) : NULL;
        p->gaps[q] = quantity->role == OBSERVATION ? take(arena, rows, 1) : NULL;
#endif
#if USES_DOFS
        p->variances[q] = quantity->role == UNKNOWN || quantity->role == FUNCTION ? take(arena, rows, 2) : NULL;
#endif
    }
#if USES_KEYS
    for (int l = 0; l < LOOKUP_COUNT; l++) p->routes[l] = take(arena, p->rows[LOOKUPS[l].source], 1);
#endif
}

/* Room for the wide group, or for any one of the others. */
INLINED void place_block(Problem *p, Arena *arena, Block *block, bool wide) {
    size_t equations = 0, members = 0, correlated = 0;
    UNROLLED for (int g = 0; g < GROUP_COUNT; g++) {
        if (GROUPS[g].wide != wide) continue;
        const size_t m = members_of(p, &GROUPS[g]), e = p->carried[g] ? m : (size_t)GROUPS[g].equations.count;
        if (e > equations) equations = e;
        if (m > members) members = m;
        if (m > correlated && is_correlated(&GROUPS[g])) correlated = m;
    }
    double **const vectors[] = {&block->measured, &block->errors,    &block->corrections, &block->whitened,
                                &block->move,     &block->last_move, &block->slopes};
    take_each(arena, vectors, sizeof vectors / sizeof *vectors, members, 1);
    block->factor = take(arena, correlated, correlated);
    block->basis = take(arena, equations, members);
    block->rows = take(arena, equations, p->size + 1);
}

#if USES_WIDE_GROUP
/* The wide block is never overwritten, so kernels read its corrections, and write its slopes, in place. */
static void share_wide_block(Problem *p) {
    const List *columns = &GROUPS[0].observations;
    size_t member = 0;
    for (int i = 0; i < columns->count && !p->carried[0]; i++) {
        p->cells[columns->items[i]] = p->wide_block.corrections + member;
        p->adjoints[columns->items[i]] = p->wide_block.slopes + member;
        member += p->rows[QUANTITIES[columns->items[i]].table];
    }
}
#endif

/* Give every array its place, or with no work space only count. Returns the doubles that they take. */
INLINED size_t lay_out(Problem *p, double *work) {
    Arena arena = {work, 0};
    double **const by_variable[] = {&p->approximate,   &p->start,    &p->estimate,       &p->trial,
                                    &p->best,          &p->is_free,  &p->is_fixed,       &p->is_blank,
                                    &p->datum_weights, &p->gradient, &p->gradient_error, &p->scales,
                                    &p->step,          &p->change,   &p->closing,        &p->metric,
                                    &p->slope,         &p->spare,    &p->projected,      &p->other_projected,
                                    &p->other_start,   &p->origin,   &p->direction,      &p->lowest};
    double **const by_constraint[] = {&p->misclosures, &p->trial_misclosures, &p->lengths, &p->pivots, &p->is_ignored};
    double **const squares[] = {&p->triangle, &p->basis, &p->factor, &p->damped};
    number_variables(p);
    const size_t n = p->size, most = NOWHERE / sizeof(double);
    take_each(&arena, by_variable, sizeof by_variable / sizeof *by_variable, n, 1);
    take_each(&arena, by_constraint, sizeof by_constraint / sizeof *by_constraint, p->constraint_count, 1);
    take_each(&arena, squares, sizeof squares / sizeof *squares, n, n);
    p->images = take(&arena, n, 2 * n);
#if USES_KINKS
    p->planes = take(&arena, MOST_PLANES, n);
#endif
#if USES_BOUNDS
    double **const for_bounds[] = {&p->low, &p->high, &p->is_held};
    take_each(&arena, for_bounds, sizeof for_bounds / sizeof *for_bounds, n, 1);
#endif
    p->constraints = take(&arena, p->constraint_count, n);
    place_columns(p, &arena);
    place_block(p, &arena, &p->row_block, false);
#if USES_WIDE_GROUP
    place_block(p, &arena, &p->wide_block, true);
    if (work) share_wide_block(p);
#endif
    if (arena.used < SOLVER_ROOM(p->rows)) arena.used = SOLVER_ROOM(p->rows);
    return arena.used < (double)most ? (size_t)arena.used : most;
}

static size_t doubles_needed(const Input *input) {
    Problem p;
    attach(&p, input);
    const size_t least = lay_out(&p, NULL);
    for (int g = 0; g < GROUP_COUNT; g++) p.carried[g] |= GROUPS[g].may_degenerate;
    size_t reserved = lay_out(&p, NULL);
    if (reserved > MOST_RESERVED) reserved = MOST_RESERVED;
    return reserved > least ? reserved : least;
}
