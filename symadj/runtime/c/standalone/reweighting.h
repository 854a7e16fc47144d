/* Renew the weights after each step, until they agree with the corrections. They follow `seen`, which is renewed by
   Aitken's share of its change: less where it swings, and in time more where it creeps. */

#define PLAIN_RENEWALS 15
#define PATIENT_RENEWALS 150

static double stated_error(const Problem *p, int q, size_t row) {
    Call call;
    evaluate(p, &KERNELS[TABLES[QUANTITIES[q].table].weights], row, WEIGHTS, &call);
    return call.results[QUANTITIES[q].error];
}

/* Each observation's least correction at the estimate. */
static Status find_corrections(Problem *p) {
    for (int g = 0; g < GROUP_COUNT; g++) {
        for (size_t row = 0; row < blocks_of(p, &GROUPS[g]); row++) {
            const Status status = load_block(p, g, row);
            if (status) return status;
            for (size_t i = 0; i < p->block->observations; i++) {
                const Member member = member_of(p, &GROUPS[g], i, row);
                p->fresh[member.quantity][member.row] = p->block->corrections[i];
            }
        }
    }
    return OK;
}

#if USES_LOSSES
/* The residual that the weights follow, in its stated errors. */
static double size_seen(const Problem *p, int q, size_t row) {
    if (isnan(given_value(p, q, row))) return 0;
    return fabs(p->seen[q][row]) / usable_error(&QUANTITIES[q], stated_error(p, q, row));
}

/* Huber's second proposal. `rest` is what the observations with no loss add to [pvv]. */
static double robust_scale(const Problem *p, double rest, double redundancy) {
    double variance = HUGE_VAL;
    for (double count = 0, before = -1; redundancy > 0 && count > before;) {
        double inner = 0;
        before = variance < HUGE_VAL ? count : -1;
        count = 0;
        for (int q = 0; q < QUANTITY_COUNT; q++) {
            for (size_t row = 0; QUANTITIES[q].loss && row < p->rows[QUANTITIES[q].table]; row++) {
                const double own = square(size_seen(p, q, row));
                if (own > square(HUBER_SCALE) * variance) count++;
                else inner += own;
            }
        }
        const double left = redundancy - count * square(HUBER_SCALE) / CLIPPED_SQUARE;
        variance = left > 0 ? (inner / CLIPPED_SQUARE + rest) / left : 0;
    }
    return sqrt(variance);
}

/* m0 squared times the redundancy: the sum of the squared pulls, times the mean weight over the squared mean slope. */
static double misfit_of(const Problem *p, double redundancy) {
    const double count = fmax(redundancy, 1);
    double squares = p->pvv, weights = count, slopes = count;
    for (int q = 0; q < QUANTITY_COUNT; q++) {
        for (size_t row = 0; QUANTITIES[q].loss && row < p->rows[QUANTITIES[q].table]; row++) {
            const double size = size_seen(p, q, row), w = robust_weight(p, &QUANTITIES[q], size);
            const Loss loss = QUANTITIES[q].loss;
            squares += w * square(size) * (QUANTITIES[q].loss_gain * w - 1);
            weights -= 1 - w;
            slopes -= 1 - (loss == HUBER ? w == 1 : loss == CAUCHY ? w * (2 * w - 1) : 5 * w - 4 * sqrt(w));
        }
    }
    weights = fmax(weights, 0.5);
    return fmax(squares, 0) * count * weights / square(fmax(slopes, 0.2 * weights));
}
#endif

/* The largest change that `seen` has still to make, in errors of unit weight. It also sets Aitken's share, and finds
   what the observations with no loss add to the cost. */
static double measure_changes(Problem *p, double *rest) {
    double largest = 0, along = 0, squares = 0;
    *rest = p->cost;
    for (int q = 0; q < QUANTITY_COUNT; q++) {
        const Quantity *quantity = &QUANTITIES[q];
        for (size_t row = 0; p->seen[q] && row < p->rows[quantity->table]; row++) {
            if (isnan(given_value(p, q, row))) continue;
            const double error = weighed_error(p, q, row, stated_error(p, q, row));
            const double gap = (p->fresh[q][row] - p->seen[q][row]) / error, turn = gap - p->gaps[q][row];
            largest = fmax(largest, fabs(gap));
            along += p->gaps[q][row] * turn;
            squares += square(turn);
            p->gaps[q][row] = gap;
            if (quantity->loss) *rest -= square(p->fresh[q][row] / error);
        }
    }
    const double share = along < 0 ? -p->share * along / squares : 2 * p->share;
    p->share = p->renewals < 2 ? 1 : fmin(fmax(share, 0.01), p->renewals <= PLAIN_RENEWALS ? 1 : 1e4);
    return largest;
}

/* A correction that would give no weight is halved on its way, which raises the weight until it gives one. */
static void move_seen(Problem *p, int q, size_t row) {
    const double old = p->seen[q][row], fresh = p->fresh[q][row], more = (p->share - 1) * (fresh - old);
    p->seen[q][row] = fresh + (p->share > 1 ? copysign(fmin(fabs(more), 0.3 * fabs(fresh)), more) : more);
    for (int i = 0; i < 60 && QUANTITIES[q].renewed && p->stage && !is_usable(stated_error(p, q, row)); i++)
        p->seen[q][row] = (p->seen[q][row] + old) / 2;
}

/* Whether some error of a renewed observation still changes by much of itself, as on its way to 0. */
static bool has_unsteady_error(Problem *p) {
    bool is_unsteady = false;
    for (int q = 0; q < QUANTITY_COUNT; q++) {
        for (size_t row = 0; QUANTITIES[q].renewed && row < p->rows[QUANTITIES[q].table]; row++) {
            const double old = p->seen[q][row], before = stated_error(p, q, row);
            if (isnan(given_value(p, q, row)) || fabs(p->fresh[q][row]) < 1e-250) continue;
            p->seen[q][row] = p->fresh[q][row];
            const double after = stated_error(p, q, row);
            p->seen[q][row] = old;
            if (is_usable(after) && fabs(after / before - 1) < 1e-4) continue;
            is_unsteady = true;
            p->unsteady = (Member){q, row};
        }
    }
    return is_unsteady;
}

/* At the estimate, from which a step of this size leads. False if the weights are the final ones already. */
static bool renews_weights(Problem *p, double size, double unit_error, double noise) {
    double rest;
    if ((IS_LINEAR && !p->iterations) || find_corrections(p)) return p->stage != LAST_STAGE;
    const double tolerance = (p->renewals > PATIENT_RENEWALS ? 1e-5 : 1e-9) * unit_error + 10 * noise;
    const bool is_steady = measure_changes(p, &rest) <= tolerance && p->renewals;
    p->unsteady.quantity = -1;
    const bool agrees = !(p->stage && has_unsteady_error(p)) && is_steady;
    if (agrees && p->stage == LAST_STAGE) return false;
    p->renewals++;
    if (p->stage == AT_MEASURED ? IS_LINEAR || size <= fmax(unit_error, 1e3 * noise) : agrees) {
        p->stage++;
        p->renewals = p->share = 1;
    }
    for (int q = 0; q < QUANTITY_COUNT; q++)
        for (size_t row = 0; p->seen[q] && row < p->rows[QUANTITIES[q].table]; row++)
            if (!isnan(given_value(p, q, row))) move_seen(p, q, row);
#if USES_SUMS
    take_sums(p, WEIGHTS);
#endif
#if USES_LOSSES
    if (p->stage != AT_FINAL)
        p->scale = fmax(robust_scale(p, fmax(rest, 0), (double)p->weighted_rows - (double)p->rank), 1e3 * noise);
#endif
    return true;
}

/* Weights as at the measured values, with no residual seen. */
static void forget_weights(Problem *p) {
    p->stage = AT_MEASURED;
    p->renewals = 0;
    p->share = 1;
    p->scale = HUGE_VAL;
    p->unsteady.quantity = -1;
    for (int q = 0; q < QUANTITY_COUNT; q++) {
        if (!p->seen[q]) continue;
        fill(p->seen[q], p->rows[QUANTITIES[q].table], 0);
        fill(p->gaps[q], p->rows[QUANTITIES[q].table], 0);
    }
}
