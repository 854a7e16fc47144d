/* Descend from the start, and on from wherever that ends short of a minimum: on a maximum or a saddle, where like terms
   are still alike, or at a far foot point. */

#define MOST_ESCAPES 10
/* From a start of the search's own choosing. */
#define MOST_TRIAL_ITERATIONS 200
#define MOST_CREST_PROBES 20
/* The curvature of [pvv] is 1 where the equations are linear. Below this it may hide a way down. */
#define LEAST_CURVATURE 0.02
/* Of a value, or of 1 where that is 0. */
#define EDGE_NUDGE 1e-8
#define MOST_RESTARTED 50

/* The variables of the lowest end so far are in `lowest`. */
typedef struct {
    Descent descent;
    double pvv, noise;
    bool is_determined;
} Search;

/* Numbers between 0.5 and 1.5 that share no symmetry with any problem. */
static double arbitrary(size_t i) {
    const double multiple = 0.6180339887498949 * square((double)i + 1);
    return 1 + multiple - rint(multiple);
}

/* Take each angle as near to its start as whole periods do. Returns whether one has moved. */
static bool remove_periods(Problem *p) {
    bool has_moved = false;
    for (int q = 0; q < QUANTITY_COUNT; q++) {
        const double period = QUANTITIES[q].period;
        for (size_t row = 0, j = p->first[q]; period != 0 && row < p->rows[QUANTITIES[q].table]; row++, j++) {
            const double periods = (p->estimate[j] - p->approximate[j]) / period;
            if (!(fabs(periods) > 0.5 + 1e-9)) continue; /* exactly half a period away, rounding would decide */
            p->estimate[j] -= rint(periods) * period;
            has_moved = true;
        }
    }
    return has_moved;
}

/* Converge, and of equal minima take the one that the start means. */
static Status converge_near_start(Problem *p, Descent *descent, int most_iterations) {
    const Status status = converge(p, descent, most_iterations);
    if (status || IS_LINEAR) return status;
    bool has_moved = false;
#if USES_SYMMETRIES
    has_moved = move_to_starting_side(p, descent->noise);
#endif
    has_moved |= remove_periods(p);
    return has_moved ? converge(p, descent, most_iterations) : OK;
}

static void keep_as_lowest(Problem *p, Search *search) {
    copy(p->lowest, p->estimate, p->size);
    search->pvv = p->pvv;
    search->noise = search->descent.noise;
    search->is_determined = p->rank + p->motions == p->freedom;
}

/* Descend from the estimate, and keep the end if it is lower by more than rounding and the last step can explain. */
static Status try_descent(Problem *p, Search *search) {
    const Status status = converge_near_start(p, &search->descent, MOST_TRIAL_ITERATIONS);
    const double rounding = 100 * fmax(search->noise, search->descent.noise);
    if (!status && sqrt(p->pvv) < (1 - 1e-8) * sqrt(search->pvv) - rounding) keep_as_lowest(p, search);
    return status;
}

/* Try both sides of `origin`, this far along `direction`. Returns whether a descent has converged. */
static bool try_both_ways(Problem *p, Search *search, double distance) {
    bool has_converged = false;
    for (int sign = 1; sign >= -1; sign -= 2) {
        for (size_t j = 0; j < p->size; j++) p->estimate[j] = p->origin[j] + sign * distance * p->direction[j];
        has_converged |= !try_descent(p, search);
    }
    return has_converged;
}

/* Every unknown a little upwards, or else towards 0, but the `contrary` quantity the other way. */
static void set_edge_nudge(Problem *p, int contrary, bool is_inward) {
    fill(p->direction, p->size, 0);
    for (int q = 0; q < QUANTITY_COUNT && QUANTITIES[q].role == UNKNOWN; q++) {
        for (size_t row = 0, j = p->first[q]; row < p->rows[QUANTITIES[q].table]; row++, j++) {
            const double size = p->is_free[j] * arbitrary(j) * (p->start[j] == 0 ? 1 : fabs(p->start[j]));
            p->direction[j] = (q == contrary) == (is_inward && p->start[j] > 0) ? size : -size;
        }
    }
}

/* Where the start is undefined, begin next to it. A value of 0 tells nothing of its scale, so it then goes farther. */
static bool leave_edge(Problem *p, Search *search) {
    copy(p->origin, p->start, p->size);
    for (int contrary = -1; contrary < QUANTITY_COUNT; contrary++) {
        if (contrary >= 0 && QUANTITIES[contrary].role != UNKNOWN) break;
        for (int is_inward = 0; is_inward < 2; is_inward++) {
            const int before = p->iterations;
            set_edge_nudge(p, contrary, is_inward);
            if (try_both_ways(p, search, EDGE_NUDGE) && search->is_determined) return true;
            if (p->iterations == before) continue;
            for (size_t j = 0; j < p->size; j++) p->direction[j] *= p->start[j] == 0 ? 0.5 / EDGE_NUDGE : 1;
            return try_both_ways(p, search, EDGE_NUDGE) && search->is_determined;
        }
    }
    return false;
}

/* An arbitrary sum of the motions that stay free, which changes no variable by more than its value, or than 1 for 0. */
static void set_free_motion(Problem *p) {
    const size_t n = p->size;
    const double negligible = 1e-9 * weighted_length(p->estimate, p->scales, n);
    double *inverses = p->spare;
    for (size_t j = 0; j < n; j++)
        inverses[j] = fabs(p->estimate[j]) * p->scales[j] > negligible ? 1 / p->estimate[j] : 1;
    fill(p->direction, n, 0);
    for (size_t k = p->rank + p->motions; k < p->freedom; k++) {
        const double *motion = p->factor + k * n;
        add_multiple(p->direction, arbitrary(k) / weighted_length(motion, inverses, n), motion, n);
    }
    rescale(p->direction, n, 1 / weighted_length(p->direction, inverses, n));
}

/* Half the gradient of [pvv] along the constraints, times F, at some distance from the estimate along `direction`. */
static bool probe_slope(Problem *p, const double *multipliers, double distance, double *projected) {
    const size_t weighted_rows = p->weighted_rows;
    for (size_t j = 0; j < p->size; j++) p->trial[j] = p->estimate[j] + distance * p->direction[j];
    const Status status = linearize(p, p->trial);
    p->weighted_rows = weighted_rows; /* a pass that fails has not counted them all */
    if (status) return false;
    for (size_t c = 0; c < p->constraint_count; c++)
        add_multiple(p->gradient, multipliers[c], p->constraints + c * p->size, p->size);
    project(p, p->gradient, projected);
    return true;
}

/* The curvature of [pvv] along a `direction` in which it is below the least, or 1 if there is none. Conjugate gradients
   cannot shrink an arbitrary vector without meeting such a direction, where one exists. */
static double find_crest(Problem *p, const Descent *descent) {
    const size_t r = p->rank;
    const double distance = fmax(fmax(1e-3 * descent->unit_error, 1e3 * descent->noise), 100 * descent->size);
    double *multipliers = p->trial_misclosures, *rest = p->change, *way = p->closing, *bent = p->projected;
    find_multipliers(p, multipliers);
    for (size_t k = 0; k < r; k++) way[k] = rest[k] = arbitrary(k);
    double squares = dot(rest, rest, r);
    for (int probe = 0; probe < MOST_CREST_PROBES && squares > 1e-6; probe++) {
        const double length = sqrt(dot(way, way, r)), before = squares;
        unproject(p, way, p->direction);
        rescale(p->direction, p->size, 1 / length);
        if (!probe_slope(p, multipliers, distance, bent)) break;
        rescale(bent, r, length / distance);
        const double curvature = dot(way, bent, r) / square(length);
        if (curvature <= LEAST_CURVATURE) return curvature;
        add_multiple(bent, -LEAST_CURVATURE, way, r);
        add_multiple(rest, -squares / dot(way, bent, r), bent, r);
        squares = dot(rest, rest, r);
        for (size_t k = 0; k < r; k++) way[k] = rest[k] + squares / before * way[k];
    }
    return 1;
}

#if USES_CURVES
/* If some row has a foot point nearer than the next one, every later pass looks for it. */
static bool finds_nearer_foot_points(Problem *p) {
    double next, nearest;
    if (p->foot_points == NEAREST || pass_over_rows(p, p->estimate, false, &next, p->trial_misclosures)) return false;
    p->foot_points = NEAREST;
    const Status status = pass_over_rows(p, p->estimate, false, &nearest, p->trial_misclosures);
    if (!status && nearest < (1 - 1e-10) * next) return true;
    p->foot_points = NEXT;
    return false;
}
#endif

/* From a converged estimate, try each way down that is worth it, and end converged on the lowest point. */
static Status escape(Problem *p, Search *search) {
    Descent *descent = &search->descent;
    Status status = OK;
    for (int round = 0; round < MOST_ESCAPES && !status && sqrt(p->pvv) > 1e4 * descent->noise; round++) {
#if USES_CURVES
        if (finds_nearer_foot_points(p)) {
            status = converge_near_start(p, descent, MOST_ITERATIONS);
            continue;
        }
#endif
        const double known = p->pvv;
        keep_as_lowest(p, search);
        copy(p->origin, p->estimate, p->size);
        if (search->is_determined) {
            const double curvature = descent->is_on_kink ? 1 : find_crest(p, descent);
            if (curvature > LEAST_CURVATURE) break;
            if (!try_both_ways(p, search, 0.1 * descent->unit_error) && curvature < -0.1)
                return fail_at_largest(p, NOT_CONVERGING, p->direction);
        } else { /* like terms that start alike stay alike, and so does a product of zeros */
            set_free_motion(p);
            try_both_ways(p, search, 1e-7);
            if (search->pvv == known) try_both_ways(p, search, 1e-4);
        }
        copy(p->estimate, p->lowest, p->size);
        status = converge(p, descent, MOST_ITERATIONS);
        if (search->pvv == known) break;
    }
    return status;
}

static Status find_minimum(Problem *p, const double *start, Measure measure) {
    Search search = {{measure, true, false, NO_NUMBER, 0, 0, 0, 0}, HUGE_VAL, 0, false};
    p->foot_points = NEXT;
    copy(p->estimate, start, p->size);
    Status status = converge_near_start(p, &search.descent, MOST_ITERATIONS);
    if (status == UNDEFINED && !IS_LINEAR) {
        const Failure failure = failure_of(p, status);
        if (!leave_edge(p, &search)) return fail_as_before(p, failure);
        copy(p->estimate, p->lowest, p->size);
        status = converge(p, &search.descent, MOST_ITERATIONS);
    }
    if (!status && !IS_LINEAR) status = escape(p, &search);
    return status ? status : check_determined(p);
}

#if USES_CURVES
/* With errors in both coordinates a ridge of [pvv] lies between a slope's two signs, so try the other side too. */
static Status cross_ridge(Problem *p) {
    const double known = p->pvv;
    bool differs = false;
    for (size_t j = 0; j < p->unknown_count; j++) differs |= p->other_start[j] * p->estimate[j] < 0;
    if (!differs || (!find_minimum(p, p->other_start, BY_COLUMNS) && p->pvv < (1 - 1e-6) * known)) return OK;
    return find_minimum(p, p->start, BY_COLUMNS);
}
#endif

/* From a poor start the path depends on how steps are measured, and no one measure suits every problem. */
static Status adjust_carefully(Problem *p) {
    if (IS_LINEAR || !p->size || p->size > MOST_RESTARTED) return find_minimum(p, p->start, BY_COLUMNS);
    const bool has_other_start = solve_linear_unknowns(p, false, p->other_start);
    const Failure first = failure_of(p, find_minimum(p, p->start, BY_COLUMNS));
#if USES_CURVES
    if (!first.status && has_other_start) return cross_ridge(p);
#endif
    if (!first.status || first.status >= UNDEFINED) return first.status;
    if (has_other_start && !find_minimum(p, p->other_start, BY_COLUMNS)) return OK;
    if (!find_minimum(p, p->start, RELATIVE) || !find_minimum(p, p->start, PLAIN)) return OK;
    return fail_as_before(p, first);
}
