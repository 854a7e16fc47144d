/* Write the results, in the file's units. A weight coefficient is |F g|^2 for a gradient g by the variables, plus the
   part of the eliminated observations' errors that no equation sees. */

static const Estimate NOT_ESTIMATED = {
    NO_NUMBER, NO_NUMBER, NO_NUMBER,
#if USES_DOFS
    NO_NUMBER,
#endif
};

static const Observation NOT_ADJUSTED = {
    NO_NUMBER, NO_NUMBER, NO_NUMBER, NO_NUMBER, NO_NUMBER,
#if USES_LOSSES
    NO_NUMBER,
#endif
};

/* A single quantity's entry, or the caller's array for a column, which may be NULL. */
INLINED void *entries_of(Result *result, int q) {
    void *member = (char *)result + QUANTITIES[q].result_at;
    if (!QUANTITIES[q].table) return member;
    return QUANTITIES[q].role == OBSERVATION ? (void *)*(Observation **)member : (void *)*(Estimate **)member;
}

/* `misfit` is m0 squared times the redundancy. */
static void write_figures(Result *result, double pvv, double misfit, long redundancy, int iterations) {
    result->pvv = pvv;
    result->redundancy = redundancy;
    result->m0 = redundancy > 0 ? sqrt(misfit / (double)redundancy) : NO_NUMBER;
    result->iterations = iterations;
    result->culprit = "";
    result->culprit_row = 0;
}

INLINED Estimate estimated(const Result *result, const Quantity *quantity, double value, double cofactor) {
    const double unit_error = result->redundancy > 0 && !IS_A_PRIORI ? result->m0 : SIGMA0;
    Estimate entry = NOT_ESTIMATED;
    entry.value = isfinite(value) ? value / quantity->factor : NO_NUMBER;
    entry.cofactor = isfinite(value + cofactor) ? cofactor / square(quantity->error_factor) : NO_NUMBER;
    entry.sigma = unit_error * sqrt(entry.cofactor);
    return entry;
}

static void report_failure(Problem *p, Result *result) {
    write_figures(result, NO_NUMBER, NO_NUMBER, 0, p->iterations);
    result->culprit = p->culprit;
    result->culprit_row = p->culprit_row;
    if (result->cofactors) fill(result->cofactors, p->unknown_count * p->unknown_count, NO_NUMBER);
    for (int q = 0; q < QUANTITY_COUNT; q++) {
        const Role role = QUANTITIES[q].role;
        void *entries = role == OBSERVATION || role == UNKNOWN || role == FUNCTION ? entries_of(result, q) : NULL;
        for (size_t row = 0; entries && row < p->rows[QUANTITIES[q].table]; row++) {
            if (role == OBSERVATION) ((Observation *)entries)[row] = NOT_ADJUSTED;
            else ((Estimate *)entries)[row] = NOT_ESTIMATED;
        }
    }
}

/* Split derivatives by the block's whitened observations. What the equations see follows the variables and goes to
   the gradient. What stays is independent of them. */
static void pass_through_block(const Problem *p, double *slopes, double *gradient) {
    const Block *block = p->block;
    const size_t m = block->observations;
    for (size_t e = 0; e < block->equations; e++) {
        const double along = dot(slopes, block->basis + e * m, m);
        add_multiple(slopes, -along, block->basis + e * m, m);
        add_multiple(gradient, -along, block->rows + e * (p->size + 1), p->size);
    }
}

/* The weight coefficient of an uncorrelated member of which the equations see little, in time that does not grow with
   the block. NaN if they see so much that the difference would cancel. */
static double cofactor_of_minor_member(Problem *p, size_t i) {
    const Block *block = p->block;
    double seen = 0;
    for (size_t e = 0; e < block->equations; e++) seen += square(block->basis[e * block->observations + i]);
    if (!block->is_diagonal || seen > 0.5) return NO_NUMBER;
    fill(p->slope, p->size, 0);
    for (size_t e = 0; e < block->equations; e++)
        add_multiple(p->slope, block->basis[e * block->observations + i], block->rows + e * (p->size + 1), p->size);
    project(p, p->slope, p->projected);
    return square(block->errors[i]) * (1 - seen + dot(p->projected, p->projected, p->rank));
}

static void project_member(Problem *p, double *slopes, double *projected) {
    fill(p->slope, p->size, 0);
    pass_through_block(p, slopes, p->slope);
    project(p, p->slope, projected);
}

/* The redundancy is 1 less the weight coefficient between the adjusted value and that element of P times them all. */
static Observation adjusted_member(Problem *p, const Result *result, const Quantity *quantity, size_t i) {
    const Block *block = p->block;
    const size_t m = block->observations;
    double *own = block->move, *dual = block->last_move, cofactor = cofactor_of_minor_member(p, i);
    if (isnan(cofactor)) {
        fill(own, m, 0);
        add_factor_row(block, i, 1, own);
        project_member(p, own, p->projected);
        cofactor = dot(own, own, m) + dot(p->projected, p->projected, p->rank);
    }
    double share = cofactor / square(block->errors[i]);
    if (!block->is_diagonal) {
        inverse_column(block->factor, m, i, dual);
        project_member(p, dual, p->other_projected);
        share = dot(own, dual, m) + dot(p->projected, p->other_projected, p->rank);
    }
    const Estimate adjusted = estimated(result, quantity, block->measured[i] + block->corrections[i], cofactor);
    Observation entry = NOT_ADJUSTED;
    if (isnan(block->measured[i])) return entry;
    entry.value = adjusted.value;
    entry.sigma = adjusted.sigma;
    entry.cofactor = adjusted.cofactor;
    entry.residual = block->corrections[i] / quantity->error_factor;
    entry.redundancy = 1 - share;
    return entry;
}

static Status report_observations(Problem *p, Result *result, int g) {
    const Group *group = &GROUPS[g];
    bool is_wanted = false;
    for (int i = 0; i < group->observations.count; i++)
        is_wanted |= p->cells[group->observations.items[i]] || entries_of(result, group->observations.items[i]);
    for (size_t row = 0; is_wanted && row < blocks_of(p, group); row++) {
        const Status status = load_block(p, g, row);
        if (status == BAD_INPUT) return status;
        if (status || !p->block->settled) return fail(p, NOT_CONVERGING, "", 0);
        for (size_t i = 0; i < p->block->observations; i++) {
            const Member member = member_of(p, group, i, row);
            Observation *entries = entries_of(result, member.quantity);
            if (p->cells[member.quantity]) p->cells[member.quantity][member.row] = p->block->corrections[i];
            if (entries) entries[member.row] = adjusted_member(p, result, &QUANTITIES[member.quantity], i);
#if USES_LOSSES
            const double weight = robust_weight(p, &QUANTITIES[member.quantity], size_seen(p, member.quantity, member.row));
            const bool has_vanished = QUANTITIES[member.quantity].loss == TUKEY && weight <= VANISHED;
            if (entries && !isnan(p->block->measured[i])) entries[member.row].robust_weight = has_vanished ? 0 : weight;
#endif
        }
    }
    return OK;
}

static double variable_cofactor(const Problem *p, size_t i, size_t j) {
    double total = 0;
    for (size_t k = 0; k < p->rank; k++) total += p->factor[k * p->size + i] * p->factor[k * p->size + j];
    return total;
}

static void report_unknown(Problem *p, Result *result, int q) {
    const Quantity *unknown = &QUANTITIES[q];
    Estimate *entries = entries_of(result, q);
    for (size_t row = 0, j = p->first[q]; row < p->rows[unknown->table]; row++, j++) {
        double *value = p->estimate + j;
        double exists = p->is_free[j] + p->is_fixed[j];
#if USES_BOUNDS
        exists += p->is_held[j];
#endif
        if (exists == 0) *value = NO_NUMBER;
        if (unknown->start == START_ORIENTATION && p->is_blank[j] != 0)
            *value -= 2 * HALF_TURN * floor(*value / (2 * HALF_TURN));
        if (entries) entries[row] = estimated(result, unknown, *value, variable_cofactor(p, j, j));
        p->spare[j] = isnan(*value) ? NO_NUMBER : unknown->error_factor;
    }
}

#if USES_FUNCTIONS
/* Pass a loaded block's slopes through it, and clear them. Returns the independent part of the weight coefficient. */
static double pass_slopes(Problem *p, double *gradient) {
    const Block *block = p->block;
    const size_t m = block->observations;
    fill(block->move, m, 0);
    for (size_t i = 0; i < m; i++) add_factor_row(block, i, block->slopes[i], block->move);
    fill(block->slopes, m, 0);
    pass_through_block(p, block->move, gradient);
    return dot(block->move, block->move, m);
}

/* The same for the adjoints of a group's observations, in each row that has any. */
static double pass_through_group(Problem *p, int g, double *gradient) {
    const List *members = &GROUPS[g].observations;
    double independent = 0;
    if (GROUPS[g].wide && !p->carried[g]) {
        p->block = &p->wide_block;
        return pass_slopes(p, gradient);
    }
    for (size_t row = p->touched_from[g]; row < p->touched_to[g]; row++) {
        bool has_any = false;
        for (int i = 0; i < members->count; i++)
            has_any |= p->adjoints[members->items[i]] && p->adjoints[members->items[i]][row] != 0;
        if (!has_any) continue;
        if (load_block(p, g, row)) independent = NO_NUMBER;
        for (int i = 0; i < members->count; i++) {
            double *adjoints = p->adjoints[members->items[i]];
            p->block->slopes[i] = adjoints ? adjoints[row] : 0;
            if (adjoints) adjoints[row] = 0;
        }
        independent += pass_slopes(p, gradient);
    }
    return independent;
}

static void report_function(Problem *p, Result *result, const Kernel *kernel, const Output *output) {
    Estimate *entries = entries_of(result, output->quantity);
    for (size_t row = 0; entries && row < p->rows[kernel->table]; row++) {
        double cofactor = 0;
        Call call;
        for (int g = 0; g < GROUP_COUNT; g++) {
            p->touched_from[g] = NOWHERE;
            p->touched_to[g] = 0;
        }
        evaluate(p, kernel, row, FUNCTIONS, &call);
        differentiate(p, kernel, output, row, &call, FUNCTIONS, p->slope);
        for (int g = 0; g < GROUP_COUNT; g++) cofactor += pass_through_group(p, g, p->slope);
        project(p, p->slope, p->projected);
        cofactor += dot(p->projected, p->projected, p->rank);
        entries[row] = estimated(result, &QUANTITIES[output->quantity], call.results[output->place], cofactor);
    }
}
#endif

#if USES_STAND_INS
/* An observed column's empty cells get the estimates of the unknown that stands for it. */
static void report_gaps(const Problem *p, Result *result, int q) {
    const Quantity *unknown = &QUANTITIES[q];
    Observation *entries = entries_of(result, unknown->stands_for);
    for (size_t row = 0, j = p->first[q]; entries && row < p->rows[unknown->table]; row++, j++) {
        const Estimate own = estimated(result, unknown, p->estimate[j], variable_cofactor(p, j, j));
        const Observation entry = {own.value, own.sigma, own.cofactor, NO_NUMBER, NO_NUMBER};
        if (isnan(given_value(p, unknown->stands_for, row))) entries[row] = entry;
    }
}
#endif

static Status report(Problem *p, Result *result) {
    const size_t k = p->unknown_count;
    Status status = OK;
    const long redundancy = (long)p->weighted_rows - (long)p->rank;
    double misfit = p->pvv;
#if USES_LOSSES
    misfit = misfit_of(p, (double)redundancy);
#endif
    write_figures(result, p->pvv, misfit, redundancy, p->iterations);
    p->at = p->estimate;
    for (int q = 0; q < QUANTITY_COUNT; q++)
        if (QUANTITIES[q].role == UNKNOWN) report_unknown(p, result, q);
    for (size_t i = 0; result->cofactors && i < k; i++)
        for (size_t j = 0; j < k; j++)
            result->cofactors[i * k + j] = variable_cofactor(p, i, j) / (p->spare[i] * p->spare[j]);
#if USES_SUMS
    take_sums(p, EQUATIONS);
#endif
    for (int g = 0; g < GROUP_COUNT && !status; g++) status = report_observations(p, result, g);
#if USES_STAND_INS
    for (int q = 0; q < QUANTITY_COUNT && !status; q++)
        if (QUANTITIES[q].stands_for) report_gaps(p, result, q);
#endif
#if USES_FUNCTIONS
    if (status) return status;
#if USES_SUMS
    take_sums(p, FUNCTIONS);
#endif
    for (int t = 0; t < TABLE_COUNT; t++) {
        const Kernel *kernel = &KERNELS[TABLES[t].functions];
        for (int i = 0; i < kernel->output_count; i++) report_function(p, result, kernel, kernel->outputs + i);
    }
#endif
    return status;
}
