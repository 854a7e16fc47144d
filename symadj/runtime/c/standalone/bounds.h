/* Bounds: a step stops at one, which then holds its unknown until the others pull it back. */

static double within_bounds(const Problem *p, size_t j, double value) {
    return value < p->low[j] ? p->low[j] : value > p->high[j] ? p->high[j] : value;
}

static void move_within_bounds(const Problem *p, double *values) {
    for (size_t j = 0; j < p->unknown_count; j++) values[j] = within_bounds(p, j, values[j]);
}

/* Shorten a change to the first bound, and a hair more, so that rounding cannot leave it short of that. */
static void stop_at_bounds(const Problem *p, double *change) {
    double reach = 1;
    for (size_t j = 0; j < p->unknown_count; j++) {
        const double end = p->estimate[j] + change[j], allowed = within_bounds(p, j, end);
        if (allowed != end && allowed != p->estimate[j])
            reach = fmin(reach, (allowed - p->estimate[j]) / change[j] * (1 + 1e-12));
    }
    rescale(change, p->size, reach);
    for (size_t j = 0; j < p->unknown_count; j++)
        if (within_bounds(p, j, p->estimate[j] + change[j]) == p->estimate[j]) change[j] = 0;
}

static void set_held(Problem *p, size_t j, bool is_held) {
    p->is_held[j] = is_held;
    p->is_free[j] = !is_held;
}

static void release_all(Problem *p) {
    for (size_t j = 0; j < p->unknown_count; j++)
        if (p->is_held[j] != 0) set_held(p, j, false);
}

/* Hold those at a bound that the step would pass. Under constraints just one, since several could leave one unmet. */
static bool holds_more(Problem *p) {
    bool has_held = false;
    for (size_t j = 0; j < p->unknown_count && !(has_held && p->constraint_count); j++) {
        const double end = p->estimate[j] + p->step[j];
        if (p->is_free[j] == 0 || end == p->estimate[j] || within_bounds(p, j, end) != p->estimate[j]) continue;
        set_held(p, j, has_held = true);
    }
    return has_held;
}

/* At a minimum, release the unknown that is pulled inward most. Closing an open constraint comes before all else. */
static bool releases_one(Problem *p, double least_pull) {
    const size_t n = p->size;
    size_t best = NOWHERE;
    double *const lengths = p->closing, *const opening = p->change;
    if (dot(p->is_held, p->is_held, p->unknown_count) == 0) return false;
    add_multiple(p->is_free, 1, p->is_held, p->unknown_count);
    const Status status = linearize(p, p->estimate);
    add_multiple(p->is_free, -1, p->is_held, p->unknown_count);
    find_multipliers(p, p->trial_misclosures);
    fill(lengths, n, 0);
    fill(opening, n, 0);
    for (size_t i = 0; i < n * n; i++) lengths[i % n] += square(p->triangle[i]);
    for (size_t c = 0; c < p->constraint_count; c++) {
        const double *row = p->constraints + c * n;
        const double size = 1e-9 * weighted_length(row, p->estimate, n);
        if (p->pivots[c] == 0 && fabs(p->misclosures[c]) > size) add_multiple(opening, p->misclosures[c], row, n);
    }
    for (size_t j = 0; j < p->unknown_count && !status; j++) {
        const double slope = opening[j] != 0 ? opening[j] * HUGE_VAL : p->slope[j] / fmax(sqrt(lengths[j]), 1e-150);
        const double pull = p->estimate[j] <= p->low[j] ? -slope : slope;
        if (p->is_held[j] == 0 || !(pull > least_pull)) continue;
        least_pull = pull;
        best = j;
    }
    if (best != NOWHERE) set_held(p, best, false);
    else linearize(p, p->estimate);
    return best != NOWHERE;
}
