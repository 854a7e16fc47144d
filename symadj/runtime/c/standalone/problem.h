/* The state of one call, and its place in the caller's work space. Everything is in radians and metres. The work space
   holds doubles only, so row numbers and marks are stored as doubles too. */

/* The most doubles that are set aside in case a group has to be carried. */
#define MOST_RESERVED 1048576

/* One group in one row. Its equations read B v + A z + w = 0, where z is the step of the variables. With Q = L L',
   factor B L = T U, where U has orthonormal rows. The least corrections then leave the weighted rows J = inv(T) A and
   r = inv(T) w, and v = -L U' (J z + r). */
typedef struct {
    size_t equations, observations, in_force;
    double *measured, *errors, *corrections; /* NaN where not measured; roots of the cofactors; v */
    double *factor, *basis, *rows;           /* L, U and [J r] */
    double *whitened, *move, *last_move;     /* inv(L) v, and its changes on the way to the foot point */
    bool settled;
} Block;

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
    Block block;

    const double *at; /* the variables at which kernels are run */
    double *approximate, *start, *estimate, *trial, *best;
    double *is_free, *is_fixed, *is_blank, *datum_weights;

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
#if USES_FAST_PATH
    double *fast_corrections;
    size_t fast_correction_count;
#endif
    double pvv;
    int iterations;

    const char *culprit;
    size_t culprit_row;
} Problem;

typedef struct {
    double *start;
    double used, available; /* as doubles, which cannot overflow */
} Arena;

static double *take(Arena *arena, size_t rows, size_t columns) {
    const double before = arena->used;
    arena->used += (double)rows * (double)columns;
    return arena->start && arena->used <= arena->available ? arena->start + (size_t)before : NULL;
}

static Status fail(Problem *p, Status status, const char *culprit, size_t row) {
    p->culprit = culprit;
    p->culprit_row = row;
    return status;
}

static size_t members_of(const Group *group) {
    return group->covariance ? group->covariance_rows : (size_t)group->observations.count;
}

static size_t blocks_of(const Problem *p, const Group *group) {
    return !group->observations.count ? 0 : group->covariance ? 1 : p->rows[group->table];
}

static bool constrains(const Problem *p, int group) { return p->carried[group] || !GROUPS[group].observations.count; }

static void attach(Problem *p, const Input *input) {
    p->input = (const char *)input;
    p->rows[0] = 1;
    for (int t = 1; t < TABLE_COUNT; t++) p->rows[t] = *(const size_t *)(const void *)(p->input + TABLES[t].rows_at);
    for (int q = 0; q < QUANTITY_COUNT; q++) {
        const void *member = p->input + QUANTITIES[q].given_at;
        if (QUANTITIES[q].role > UNKNOWN) p->given[q] = NULL;
        else p->given[q] = QUANTITIES[q].table ? *(const double *const *)member : (const double *)member;
    }
    for (int g = 0; g < GROUP_COUNT; g++) p->carried[g] = GROUPS[g].carried;
    p->iterations = 0;
    fail(p, OK, "", 0);
}

static void number_variables(Problem *p) {
    p->size = p->constraint_count = 0;
    for (int q = 0; q < QUANTITY_COUNT; q++) {
        p->first[q] = QUANTITIES[q].role == UNKNOWN ? p->size : NOWHERE;
        if (p->first[q] != NOWHERE) p->size += p->rows[QUANTITIES[q].table];
    }
    p->unknown_count = p->size;
    for (int g = 0; g < GROUP_COUNT; g++) {
        if (!constrains(p, g)) continue;
        p->constraint_count += (size_t)GROUPS[g].equations.count * p->rows[GROUPS[g].table];
        for (int i = 0; i < GROUPS[g].observations.count; i++) {
            p->first[GROUPS[g].observations.items[i]] = p->size;
            p->size += p->rows[GROUPS[g].table];
        }
    }
}

static void place_columns(Problem *p, Arena *arena) {
    for (int q = 0; q < QUANTITY_COUNT; q++) {
        const Quantity *quantity = &QUANTITIES[q];
        const size_t rows = p->rows[quantity->table];
        const bool is_sum = quantity->role == SUM;
        const bool is_read = quantity->role == OBSERVATION && p->first[q] == NOWHERE && (quantity->readers & FUNCTIONS);
        p->cells[q] = is_sum || is_read ? take(arena, rows, 1) : NULL;
        p->adjoints[q] = quantity->varies || is_read ? take(arena, rows, 1) : NULL;
        p->measured_sums[q] = is_sum && (quantity->readers & WEIGHTS) ? take(arena, rows, 1) : NULL;
    }
#if USES_KEYS
    for (int l = 0; l < LOOKUP_COUNT; l++) p->routes[l] = take(arena, p->rows[LOOKUPS[l].source], 1);
#endif
#if USES_FAST_PATH
    p->fast_corrections = take(arena, 0, 0);
    p->fast_correction_count = 0;
    for (int g = 0; g < GROUP_COUNT; g++) {
        if (!GROUPS[g].curved) continue;
        take(arena, p->rows[GROUPS[g].table], members_of(&GROUPS[g]));
        p->fast_correction_count += p->rows[GROUPS[g].table] * members_of(&GROUPS[g]);
    }
#endif
}

static void place_block(Problem *p, Arena *arena) {
    Block *block = &p->block;
    size_t equations = 0, members = 0;
    for (int g = 0; g < GROUP_COUNT; g++) {
        const size_t own = p->carried[g] ? members_of(&GROUPS[g]) : (size_t)GROUPS[g].equations.count;
        if (own > equations) equations = own;
        if (members_of(&GROUPS[g]) > members) members = members_of(&GROUPS[g]);
    }
    double **const vectors[] = {&block->measured, &block->errors, &block->corrections,
                                &block->whitened, &block->move,   &block->last_move};
    for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++) *vectors[i] = take(arena, members, 1);
    block->factor = take(arena, members, members);
    block->basis = take(arena, equations, members);
    block->rows = take(arena, equations, p->size + 1);
}

/* Give every array its place. Returns the doubles needed; if that is more than there are, the places are void. */
static size_t lay_out(Problem *p, double *work, size_t available) {
    Arena arena = {work, 0, (double)available};
    double **const by_variable[] = {
        &p->approximate, &p->start,   &p->estimate,      &p->trial,    &p->best,           &p->is_free, &p->is_fixed,
        &p->is_blank,    &p->scales,  &p->datum_weights, &p->gradient, &p->gradient_error, &p->step,    &p->change,
        &p->closing,     &p->metric,  &p->slope,         &p->spare,    &p->other_projected, &p->projected};
    double **const by_constraint[] = {&p->misclosures, &p->trial_misclosures, &p->lengths, &p->pivots, &p->is_ignored};
    double **const squares[] = {&p->triangle, &p->basis, &p->factor, &p->damped};
    number_variables(p);
    const size_t n = p->size, most = NOWHERE / sizeof(double);
    for (size_t i = 0; i < sizeof by_variable / sizeof *by_variable; i++) *by_variable[i] = take(&arena, n, 1);
    for (size_t i = 0; i < sizeof by_constraint / sizeof *by_constraint; i++)
        *by_constraint[i] = take(&arena, p->constraint_count, 1);
    for (size_t i = 0; i < sizeof squares / sizeof *squares; i++) *squares[i] = take(&arena, n, n);
    p->images = take(&arena, n, 2 * n);
    p->constraints = take(&arena, p->constraint_count, n);
    place_columns(p, &arena);
    place_block(p, &arena);
    return arena.used < (double)most ? (size_t)arena.used : most;
}

static size_t doubles_needed(const Input *input) {
    Problem p;
    attach(&p, input);
    const size_t least = lay_out(&p, NULL, 0);
    for (int g = 0; g < GROUP_COUNT; g++) p.carried[g] |= GROUPS[g].may_degenerate;
    size_t reserved = lay_out(&p, NULL, 0);
    if (reserved > MOST_RESERVED) reserved = MOST_RESERVED;
    return reserved > least ? reserved : least;
}
