/* Gauss-Newton iteration, held in a trust region. Steps are judged by [pvv] plus a penalty on the misclosures of the
   constraints. Once a step is too small for that sum to judge, it is taken in full while steps keep shrinking. */

#define MOST_ITERATIONS 2000
/* The last step's length in standard errors. */
#define STEP_TOLERANCE 1e-10

/* Steps are measured by the columns of J, relative to the starting values, or in plain numbers. */
typedef enum { BY_COLUMNS, RELATIVE, PLAIN } Measure;

/* Nonlinear conditions may be dependent only where they hold. So a lenient descent leaves out for good each one that
   comes near to it, and a strict one from its result then decides. */
typedef struct {
    Measure measure;
    bool is_lenient, is_on_kink;
    double radius, penalty;
    double size, noise, unit_error; /* the full step's length in weighted residuals, their rounding, and m0 */
} Descent;

static Status fail_at_largest(Problem *p, Status status, const double *direction) {
    double largest = -1;
    fail(p, status, "", 0);
    for (int q = 0; q < QUANTITY_COUNT; q++) {
        for (size_t row = 0; p->first[q] != NOWHERE && row < p->rows[QUANTITIES[q].table]; row++) {
            const double share = fabs(direction[p->first[q] + row] * p->scales[p->first[q] + row]);
            if (!(share > largest)) continue;
            largest = share;
            fail(p, status, QUANTITIES[q].name, row);
        }
    }
    return status;
}

static Status check_determined(Problem *p) {
    const size_t held = p->rank + p->motions;
    return held < p->freedom ? fail_at_largest(p, UNDETERMINED, p->factor + held * p->size) : OK;
}

static double left_open(const Problem *p, size_t c, const double *change) {
    return p->misclosures[c] + dot(p->constraints + c * p->size, change, p->size);
}

/* Linearize at the estimate, and find the full step from it. */
static Status find_step(Problem *p, Descent *descent) {
    const size_t n = p->size;
    const bool is_lenient = descent->is_lenient && !IS_LINEAR;
#if USES_BOUNDS
    move_within_bounds(p, p->estimate);
#endif
    const Status status = linearize(p, p->estimate);
    if (status) return status;
    factorize(p, is_lenient ? SUSPECT_DEPENDENCE : DEPENDENCE_TOLERANCE);
    for (size_t c = 0; is_lenient && c < p->constraint_count; c++)
        if (p->pivots[c] == 0 && p->lengths[c] > 0) p->is_ignored[c] = 1;
    solve(p, p->misclosures, true, p->step);
    shift_to_datum(p, p->step);
    p->pvv = fmax(p->cost - gain_of(p, p->step), 0);
    double squares = dot(p->spare, p->spare, n) + square(scaled_misclosure(p, p->misclosures));
    fill(p->change, n, 0);
    shift_to_datum(p, p->change);
    descent->size = sqrt(squares + square(weighted_length(p->change, p->scales, n)));
    squares = p->magnitude;
    for (size_t j = 0; j < n; j++) squares += p->is_free[j] * square(p->estimate[j] * p->scales[j]);
    descent->noise = DBL_EPSILON * sqrt(squares);
    descent->unit_error = sqrt(p->pvv / fmax((double)p->weighted_rows - (double)p->rank, 1));
    return isfinite(descent->size + descent->noise) ? OK : fail(p, NOT_CONVERGING, "", 0);
}

static void update_metric(Problem *p, Descent *descent) {
    const bool is_first = isnan(descent->radius);
    double squares = 0;
    for (size_t j = 0; j < p->size; j++) {
        const bool is_relative = descent->measure == RELATIVE && p->estimate[j] != 0;
        if (descent->measure == BY_COLUMNS) p->metric[j] = is_first ? p->scales[j] : fmax(p->metric[j], p->scales[j]);
        else if (is_first) p->metric[j] = is_relative ? 1 / fabs(p->estimate[j]) : 1;
        squares += p->is_free[j] * square(p->estimate[j] * p->metric[j]);
    }
    if (is_first) descent->radius = IS_LINEAR || squares == 0 ? HUGE_VAL : sqrt(squares);
}

/* The share of the predicted gain that the trial point brings, or -1 where there is none to speak of. */
static double judge_trial(Problem *p, const Descent *descent, double predicted, bool is_full, Status *status) {
    double cost;
#if USES_BOUNDS
    move_within_bounds(p, p->trial);
#endif
    *status = pass_over_rows(p, p->trial, false, &cost, p->trial_misclosures);
    if (*status) return -1;
    const double closed = scaled_misclosure(p, p->misclosures) - scaled_misclosure(p, p->trial_misclosures);
    const double actual = p->cost - cost + descent->penalty * closed, squares = square(descent->size);
    /* With a datum still to settle there may be no gain to predict, and the step is harmless. */
    if (is_full && predicted < 1e-3 * squares && actual > -squares) return 0.5;
    return predicted > 0 && isfinite(actual / predicted) ? actual / predicted : -1;
}

/* Put the estimate plus the change into `trial`, and judge it. */
static double try_change(Problem *p, Descent *descent, bool is_full, Status *status) {
    const size_t n = p->size;
    const double gain = gain_of(p, p->change), misclosure = scaled_misclosure(p, p->misclosures);
    for (size_t c = 0; c < p->constraint_count; c++) p->trial_misclosures[c] = left_open(p, c, p->change);
    const double closed = misclosure - scaled_misclosure(p, p->trial_misclosures);
    if (closed > 0) {
        const double least = fmax(0.1 * descent->unit_error, 1e-3 * misclosure);
        descent->penalty = fmax(fmax(-2 * gain / closed, 0.5 * descent->penalty), least);
    }
    const double predicted = gain + descent->penalty * closed;
    for (size_t j = 0; j < n; j++) p->trial[j] = p->estimate[j] + p->change[j];
    const double ratio = judge_trial(p, descent, predicted, is_full, status);
    if (ratio >= 0.25 || !p->kept || *status) return ratio;
    /* Curved constraints spoil even a good step: close them again before giving it up. */
    for (size_t c = 0; c < p->constraint_count; c++) p->trial_misclosures[c] -= left_open(p, c, p->change);
    solve(p, p->trial_misclosures, false, p->closing);
    add_multiple(p->trial, 1, p->closing, n);
    const double second = judge_trial(p, descent, predicted, is_full, status);
    if (second > ratio) return second;
    for (size_t j = 0; j < n; j++) p->trial[j] = p->estimate[j] + p->change[j];
    return ratio;
}

/* Find the next point in `trial`: as far along as the linear problem can be trusted. */
static Status search(Problem *p, Descent *descent) {
    update_metric(p, descent);
    const double full_length = weighted_length(p->step, p->metric, p->size);
    for (int attempt = 0; attempt < 60 && descent->radius > 0; attempt++) {
        const bool is_full = !(full_length > 1.1 * descent->radius);
        const double length = is_full ? full_length : descent->radius;
        Status status;
        if (is_full) {
            copy(p->change, p->step, p->size);
        } else {
            bounded_step(p, descent->radius, p->change);
            shift_to_datum(p, p->change);
        }
#if USES_BOUNDS
        stop_at_bounds(p, p->change);
#endif
        const double ratio = try_change(p, descent, is_full, &status);
        if (status == DEGENERATE) return status;
        if (ratio < 0.25) descent->radius = (ratio < 0 ? 0.25 : 0.5) * length;
        if (ratio > 0.75) descent->radius = fmax(descent->radius, (fabs(ratio - 1) < 0.01 ? 4 : 2) * length);
        if (ratio > 1e-4) return OK;
    }
    return NOT_CONVERGING;
}

/* No step helps. That is convergence if the rest is rounding, in the sums or in terms that cancel. */
static Status judge_standstill(Problem *p, Descent *descent) {
    copy(p->estimate, p->best, p->size);
    const Status status = find_step(p, descent);
    if (status) return status;
    bool is_unmoved = dot(p->estimate, p->estimate, p->size) > 0;
    for (size_t j = 0; j < p->size; j++) is_unmoved &= fabs(p->step[j]) <= 1e-10 * fabs(p->estimate[j]);
    if (is_unmoved || descent->size <= fmax(1e-4 * descent->unit_error, 8 * descent->noise)) return OK;
#if USES_KINKS
    descent->is_on_kink = descend_along_kink(p, descent->unit_error, descent->noise);
    if (descent->is_on_kink) return OK;
#endif
    return check_determined(p) ? UNDETERMINED : fail_at_largest(p, NOT_CONVERGING, p->step);
}

/* Iterate from the estimate, up to a last step that is still to be taken. */
static Status descend(Problem *p, Descent *descent, int most_iterations) {
    double best_size = HUGE_VAL;
    int stalled = 0;
    descent->is_on_kink = false;
    fill(p->is_ignored, p->constraint_count, 0);
#if USES_BOUNDS
    release_all(p);
#endif
#if USES_REWEIGHTING
    bool is_renewed = false;
    forget_weights(p);
    most_iterations *= 2;
#endif
    for (int iteration = 0; iteration < most_iterations; iteration++) {
        Status status = find_step(p, descent);
        if (status == DEGENERATE || (status && !iteration)) return status;
        if (status) break;
        const double size = descent->size, noise = descent->noise;
        const bool is_last = size <= fmax(STEP_TOLERANCE * descent->unit_error, noise);
        const bool is_too_small = square(size) <= 1e-12 * p->pvv + 8 * noise * (sqrt(p->pvv) + 8 * noise);
#if USES_REWEIGHTING
        p->iterations += is_last && !p->iterations;
        is_renewed = (!is_renewed || is_last) && renews_weights(p, size, descent->unit_error, noise);
        if (is_renewed) {
            best_size = HUGE_VAL;
            copy(p->best, p->estimate, p->size);
            continue;
        }
#endif
#if USES_BOUNDS
        if (holds_more(p) || (is_too_small && releases_one(p, 1e-6 * descent->unit_error + 10 * noise))) {
            best_size = HUGE_VAL;
            copy(p->best, p->estimate, p->size);
            if (iteration + 1 == most_iterations) return fail(p, NOT_CONVERGING, "", 0);
            continue;
        }
#endif
        p->iterations++;
        if (is_last) return OK;
        stalled = is_too_small && size > 0.99 * best_size ? stalled + 1 : 0;
        if (stalled > 3) break;
        if (!stalled) {
            best_size = size;
            copy(p->best, p->estimate, p->size);
        }
        if (is_too_small) {
            add_multiple(p->estimate, 1, p->step, p->size);
            continue;
        }
        status = search(p, descent);
        if (status == DEGENERATE) return status;
        if (status) break;
        copy(p->estimate, p->trial, p->size);
    }
#if USES_REWEIGHTING
    const Member unsteady = p->unsteady;
    if (unsteady.quantity >= 0) return fail(p, BAD_INPUT, QUANTITIES[unsteady.quantity].name, unsteady.row);
    if (p->stage != LAST_STAGE || p->renewals > 4 * PATIENT_RENEWALS) return fail(p, NOT_CONVERGING, "", 0);
#endif
    return judge_standstill(p, descent);
}

/* A constraint that was left out as dependent must hold by itself. */
static Status check_dependent(Problem *p, const Descent *descent) {
    size_t c = 0;
    for (int g = 0; g < GROUP_COUNT; g++) {
        for (int e = 0; constrains(p, g) && e < GROUPS[g].equations.count; e++) {
            const Kernel *kernel = &KERNELS[TABLES[GROUPS[g].table].equations];
            for (size_t row = 0; row < p->rows[kernel->table]; row++, c++) {
                const double allowed = (1e-6 * sqrt(p->pvv) + 100 * descent->noise) * p->lengths[c];
                if (p->pivots[c] == 0 && fabs(left_open(p, c, p->step)) > (allowed > 0 ? allowed : 10 * DBL_EPSILON))
                    return fail(p, CONTRADICTORY, kernel->outputs[GROUPS[g].equations.items[e]].name, row);
            }
        }
    }
    return OK;
}

/* Iterate from the estimate to where no step is left. Unknowns may remain undetermined there. */
static Status converge(Problem *p, Descent *descent, int most_iterations) {
    const size_t n = p->size;
    descent->is_lenient = true;
    descent->radius = NO_NUMBER;
    descent->penalty = 0;
    Status status = descend(p, descent, most_iterations);
    if (!status && dot(p->is_ignored, p->is_ignored, p->constraint_count) > 0) {
        add_multiple(p->estimate, 1, p->step, n);
        descent->is_lenient = false;
        status = descend(p, descent, most_iterations);
    }
    if (!status && p->unsettled_group >= 0) status = fail(p, NOT_CONVERGING, "", 0);
    if (!status) status = check_dependent(p, descent);
    if (status) return status;
    add_multiple(p->estimate, 1, p->step, n);
#if USES_BOUNDS
    move_within_bounds(p, p->estimate);
#endif
    cofactors_to_datum(p);
    return OK;
}
