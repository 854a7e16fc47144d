/* Gauss-Newton on normal equations. A step that raises [pvv] is halved. A problem that needs many halvings, or is
   poorly conditioned, is left to the careful path, which starts afresh. */

#define FAST_ITERATIONS 50
#define FAST_HALVINGS 8
/* N_jj Q_jj beyond this would leave the weight coefficients fewer than about 8 digits. */
#define FAST_INFLATION 1e7

typedef struct {
    double unknowns[UNKNOWN_COUNT], cofactors[UNKNOWN_COUNT][UNKNOWN_COUNT];
    double pvv;
    long redundancy;
    int iterations;
} FastSolution;

/* Gauss's elimination, bordering the inverse by one unknown at a time. Gives Q, and returns the gain of the step. */
INLINED double solve_normal(const Sums *sums, double cofactors[UNKNOWN_COUNT][UNKNOWN_COUNT], double *step) {
    double directions[UNKNOWN_COUNT][UNKNOWN_COUNT], reduced[UNKNOWN_COUNT + 1][UNKNOWN_COUNT + 1], gain = 0;
    UNROLLED for (int i = 0; i < UNKNOWN_COUNT; i++) {
        step[i] = 0;
        UNROLLED for (int j = 0; j < UNKNOWN_COUNT; j++) directions[i][j] = i == j, cofactors[i][j] = 0;
        UNROLLED for (int j = i; j <= UNKNOWN_COUNT; j++) reduced[i][j] = sums->normal[i][j];
    }
    UNROLLED for (int k = 0; k < UNKNOWN_COUNT; k++) {
        const double inverse = reduced[k][k] > 0 ? 1 / reduced[k][k] : NO_NUMBER;
        const double share = reduced[k][UNKNOWN_COUNT] * inverse;
        gain += share * reduced[k][UNKNOWN_COUNT];
        UNROLLED for (int i = k + 1; i < UNKNOWN_COUNT; i++) {
            const double multiple = reduced[k][i] * inverse;
            UNROLLED for (int j = i; j <= UNKNOWN_COUNT; j++) reduced[i][j] -= multiple * reduced[k][j];
            UNROLLED for (int j = 0; j <= k; j++) directions[i][j] -= multiple * directions[k][j];
        }
        UNROLLED for (int i = 0; i <= k; i++) {
            step[i] -= share * directions[k][i];
            UNROLLED for (int j = 0; j <= i; j++) cofactors[i][j] += directions[k][i] * inverse * directions[k][j];
        }
    }
    return gain;
}

/* Whether what remains after this step is negligible. Sizes are squared, and so are the bounds. The rest is foretold
   by the rate of shrinking. It must be below 1e-9 of the standard errors, or else 1e-5 of them and 1e-10 of each value.
   The step itself must be small enough for the weight coefficients, which date from before it. */
INLINED bool is_settled(const FastSolution *solution, double size, double last_size, double noise) {
    const double variance = solution->pvv / (double)(solution->redundancy > 0 ? solution->redundancy : 1);
    if (size <= 1e-20 * variance || size <= 4 * noise) return true;
    if (!(size < 0.8 * last_size)) return size <= 1e-16 * variance;
    const double rate = size / last_size, rest = size * rate * (rate < 0.01 ? 1.25 : 100);
    if (rest > 1e-10 * variance || (rate > 1e-7 && size > 1e-12 * variance)) return false;
    for (int j = 0; j < UNKNOWN_COUNT && rest > 1e-18 * variance; j++)
        if (rest * solution->cofactors[j][j] > 1e-20 * square(solution->unknowns[j])) return false;
    return true;
}

INLINED bool is_well_conditioned(const FastSolution *solution, const Sums *sums) {
    UNROLLED for (int j = 0; j < UNKNOWN_COUNT; j++) {
        const double cofactor = solution->cofactors[j][j], inflation = sums->normal[j][j] * cofactor;
        const double rounding = square(DBL_EPSILON) * inflation * cofactor * sums->normal[UNKNOWN_COUNT][UNKNOWN_COUNT];
        if (!(inflation < FAST_INFLATION) || (inflation > 1e4 && rounding > 1e-18 * square(solution->unknowns[j])))
            return false;
    }
    return true;
}

static bool adjust_fast(const Input *input, double *corrections, FastSolution *solution) {
    double *unknowns = solution->unknowns, step[UNKNOWN_COUNT] = {0}, last_cost = HUGE_VAL, last_size = 0;
    int halvings = 0;
    start_fast(input, unknowns);
    for (solution->iterations = 1; solution->iterations <= FAST_ITERATIONS; solution->iterations++) {
        Sums sums;
        sum_rows(input, unknowns, corrections, &sums);
        const double cost = sums.normal[UNKNOWN_COUNT][UNKNOWN_COUNT];
        double noise = sums.magnitude;
        UNROLLED for (int j = 0; j < UNKNOWN_COUNT; j++) noise += sums.normal[j][j] * square(unknowns[j]);
        noise *= square(DBL_EPSILON);
        const bool descends =
            cost <= last_cost || cost <= last_cost * (1 + 1e-9) + 10 * (sqrt(cost * noise) + noise) + sums.drift;
        if (!descends || !isfinite(cost + noise)) {
            if (solution->iterations == 1 || ++halvings > FAST_HALVINGS) return false;
            UNROLLED for (int j = 0; j < UNKNOWN_COUNT; j++) unknowns[j] -= step[j] *= 0.5;
            last_size = 0;
            continue;
        }
        const double gain = solve_normal(&sums, solution->cofactors, step), size = gain + sums.drift;
        if (!isfinite(size) || sums.equations < UNKNOWN_COUNT) return false;
        UNROLLED for (int j = 0; j < UNKNOWN_COUNT; j++) unknowns[j] += step[j];
        solution->pvv = cost > gain ? cost - gain : 0;
        solution->redundancy = sums.equations - UNKNOWN_COUNT;
        if (is_settled(solution, size, last_size, noise)) return is_well_conditioned(solution, &sums);
        last_cost = cost;
        last_size = size;
    }
    return false;
}

/* The single unknowns alone, which need nothing more from the rows. They come first among the quantities. */
static void report_fast(const FastSolution *solution, Result *result) {
    write_figures(result, solution->pvv, solution->redundancy, solution->iterations);
    UNROLLED for (int i = 0; i < UNKNOWN_COUNT; i++) {
        Estimate *entry = entries_of(result, i);
        *entry = estimated(result, &QUANTITIES[i], solution->unknowns[i], solution->cofactors[i][i]);
    }
    for (int i = 0; result->cofactors && i < UNKNOWN_COUNT; i++) {
        for (int j = 0; j <= i; j++) {
            const double units = QUANTITIES[i].error_factor * QUANTITIES[j].error_factor;
            const double cofactor = solution->cofactors[i][j] / units;
            result->cofactors[i * UNKNOWN_COUNT + j] = cofactor;
            result->cofactors[j * UNKNOWN_COUNT + i] = cofactor;
        }
    }
}

/* Put the solution where the careful path would have left it, with F from the normal equations at that point. */
static bool adopt_fast(Problem *p, const Input *input, double *corrections, const FastSolution *solution) {
    const size_t n = UNKNOWN_COUNT;
    Sums sums;
    sum_rows(input, solution->unknowns, corrections, &sums);
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j <= i; j++) p->triangle[i * n + j] = sums.normal[j][i];
    if (!cholesky(p->triangle, n)) return false;
    for (size_t j = 0; j < n; j++) {
        inverse_column(p->triangle, n, j, p->spare);
        for (size_t k = 0; k < n; k++) p->factor[k * n + j] = p->spare[k];
    }
    copy(p->estimate, solution->unknowns, n);
    p->rank = n;
    p->weighted_rows = (size_t)sums.equations;
    p->pvv = solution->pvv;
    p->iterations = solution->iterations;
    return true;
}

static bool wants_only_unknowns(Result *result) {
    bool wants_more = false;
    UNROLLED for (int q = UNKNOWN_COUNT; q < QUANTITY_COUNT; q++)
        wants_more |= (QUANTITIES[q].role == OBSERVATION || QUANTITIES[q].role == FUNCTION) && entries_of(result, q);
    return !wants_more;
}
