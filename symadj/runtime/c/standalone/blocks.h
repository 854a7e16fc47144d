/* Eliminate the observations of one group in one row. Their corrections are found afresh from the variables each time,
   so that nothing is stored for a row. */

/* Equations whose rows of B are closer to dependent than this need the solver that can leave one out. */
#define SUSPECT_DEPENDENCE 1e-4
#define MOST_FOOT_POINT_ROUNDS 100

static int member_quantity(const Group *group, size_t member) {
    return group->observations.items[group->covariance ? 0 : member];
}

static size_t member_row(const Group *group, size_t member, size_t row) { return group->covariance ? member : row; }

static void correlate(Block *block, size_t i, size_t j, double coefficient) {
    if (isnan(block->measured[i]) || isnan(block->measured[j])) return;
    block->factor[i > j ? i * block->observations + j : j * block->observations + i] = coefficient;
}

/* The measured values, and the factor L of their cofactors. What was not measured stands apart, with error 1. */
static Status weigh_block(Problem *p, const Group *group, size_t row) {
    Block *block = &p->block;
    const size_t m = block->observations = members_of(group);
    const double *covariance = group->covariance;
    Call call;
    evaluate(p, &KERNELS[TABLES[group->table].weights], row, WEIGHTS, &call);
    fill(block->factor, m * m, 0);
    for (size_t i = 0; i < m; i++) {
        const int q = member_quantity(group, i);
        const double error = call.results[QUANTITIES[q].error] * (covariance ? sqrt(covariance[i * m + i]) : 1);
        block->measured[i] = given_value(p, q, member_row(group, i, row));
        block->errors[i] = isnan(block->measured[i]) ? 1 : error;
        if (!(block->errors[i] > 1e-150 && block->errors[i] < 1e150) || isinf(block->measured[i]))
            return fail(p, BAD_INPUT, QUANTITIES[q].name, member_row(group, i, row));
        block->factor[i * m + i] = 1;
        for (size_t j = 0; covariance && j < i; j++)
            correlate(block, i, j, covariance[i * m + j] / sqrt(covariance[i * m + i]) / sqrt(covariance[j * m + j]));
    }
    for (int k = 0; k < group->correlations.count; k += 3) {
        const int *triple = group->correlations.items + k;
        correlate(block, (size_t)triple[0], (size_t)triple[1], call.results[triple[2]]);
    }
    if ((covariance || group->correlations.count) && !cholesky(block->factor, m))
        return fail(p, BAD_INPUT, QUANTITIES[member_quantity(group, 0)].name, row);
    for (size_t i = 0; i < m; i++) rescale(block->factor + i * m, i + 1, block->errors[i]);
    return OK;
}

/* Turn equation e from B L and [A w] into its rows of U and [J r]. */
static Status whiten_equation(Problem *p, size_t e) {
    Block *block = &p->block;
    const size_t m = block->observations, width = p->size + 1;
    double *basis = block->basis + e * m, *row = block->rows + e * width;
    const double before = dot(basis, basis, m);
    for (int pass = 0; pass < 2; pass++) { /* twice, to stay orthogonal in floating point */
        for (size_t k = 0; k < e; k++) {
            const double along = dot(block->basis + k * m, basis, m);
            add_multiple(basis, -along, block->basis + k * m, m);
            add_multiple(row, -along, block->rows + k * width, width);
        }
    }
    const double after = dot(basis, basis, m);
    if (!isfinite(before + dot(row, row, width))) return UNDEFINED;
    if (after <= square(SUSPECT_DEPENDENCE) * before) return DEGENERATE;
    const double inverse = 1 / sqrt(after);
    rescale(basis, m, inverse);
    rescale(row, width, inverse);
    block->in_force++;
    return isfinite(dot(row, row, width)) ? OK : UNDEFINED;
}

/* A carried observation has the equation v = its variable, for which B L = -L, T = L and U = -I. */
static void carry_block(Problem *p, const Group *group, size_t row) {
    Block *block = &p->block;
    const size_t m = block->observations, width = p->size + 1;
    block->equations = block->in_force = m;
    fill(block->basis, m * m, 0);
    fill(block->rows, m * width, 0);
    for (size_t i = 0; i < m; i++) {
        const size_t variable = p->first[member_quantity(group, i)] + member_row(group, i, row);
        double *own = block->rows + i * width;
        block->basis[i * m + i] = -1;
        own[variable] = 1;
        own[p->size] = block->corrections[i] = p->at[variable];
        for (size_t j = 0; j < i; j++) add_multiple(own, -block->factor[i * m + j], block->rows + j * width, width);
        rescale(own, width, 1 / block->factor[i * m + i]);
    }
}

static bool is_member(const Kernel *kernel, int argument, int group) {
    const Quantity *quantity = &QUANTITIES[kernel->arguments[argument].quantity];
    return quantity->role == OBSERVATION && quantity->group == group;
}

/* Linearize at the present corrections, where w = F(l + v) - B v. */
static Status linearize_block(Problem *p, int g, size_t row) {
    const Group *group = &GROUPS[g];
    const Kernel *kernel = &KERNELS[TABLES[group->table].equations];
    Block *block = &p->block;
    const size_t m = block->observations, width = p->size + 1;
    Call call;
    gather(p, kernel, row, EQUATIONS, &call);
    for (int i = 0; group->curved && i < kernel->argument_count; i++) {
        const Quantity *quantity = &QUANTITIES[kernel->arguments[i].quantity];
        if (is_member(kernel, i, g) && quantity->curved) call.arguments[i] += block->corrections[quantity->member];
    }
    kernel->run(call.arguments, call.results);
    block->in_force = 0;
    fill(block->basis, block->equations * m, 0);
    for (size_t e = 0; e < block->equations; e++) {
        const Output *output = &kernel->outputs[group->equations.items[e]];
        double *own = block->rows + e * width;
        if (!is_in_force(p, kernel, output, row)) {
            fill(own, width, 0);
            continue;
        }
        differentiate(p, kernel, output, row, &call, EQUATIONS, own);
        own[p->size] = misclosure_of(output, &call);
        for (int i = 0; i < output->slots.count; i++) {
            const int slot = output->slots.items[i];
            if (!is_member(kernel, slot, g)) continue;
            const size_t member = (size_t)QUANTITIES[kernel->arguments[slot].quantity].member;
            const double slope = call.results[output->place + 1 + i];
            own[p->size] -= slope * (call.arguments[slot] - block->measured[member]); /* v as it was rounded */
            add_multiple(block->basis + e * m, slope, block->factor + member * m, member + 1);
        }
        const Status status = whiten_equation(p, e);
        if (status) return fail(p, status, output->name, row);
    }
    for (size_t i = 0; i < m; i++) block->move[i] = -block->whitened[i];
    for (size_t e = 0; e < block->equations; e++)
        add_multiple(block->move, -block->rows[e * width + p->size], block->basis + e * m, m);
    return OK;
}

static void move_corrections(Block *block, double share, const double *move) {
    const size_t m = block->observations;
    add_multiple(block->whitened, share, move, m);
    for (size_t i = 0; i < m; i++) block->corrections[i] = dot(block->factor + i * m, block->whitened, i + 1);
}

/* The weighted squares of the measured values, which bound the rounding. */
static double magnitude_of(const Block *block) {
    double total = 0;
    for (size_t i = 0; i < block->observations; i++)
        if (!isnan(block->measured[i])) total += square(block->measured[i] / block->errors[i]);
    return total;
}

static bool is_at_foot_point(const Problem *p, double drift, double last_drift) {
    const Block *block = &p->block;
    const double cost = dot(block->whitened, block->whitened, block->observations);
    double magnitude = magnitude_of(block);
    for (size_t e = 0; e < block->equations; e++) {
        const double *row = block->rows + e * (p->size + 1);
        for (size_t j = 0; j < p->size; j++) magnitude += row[j] != 0 ? square(row[j] * p->at[j]) : 0;
    }
    const double noise = square(DBL_EPSILON) * magnitude;
    /* Terms that cancel inside an equation round by more than can be seen from outside, and stall the progress. */
    return drift <= 1e-24 * cost + 4 * noise || (drift >= last_drift && drift <= 1e-12 * cost + 1e8 * noise);
}

/* Move curved observations to the nearest point at which the equations hold. Far from a strongly bent curve the plain
   iteration swings to and fro, and Aitken's relaxation damps it. */
static Status find_foot_point(Problem *p, int g, size_t row) {
    Block *block = &p->block;
    const size_t m = block->observations;
    double share = 1, last_drift = HUGE_VAL;
    Status status = OK;
    for (int round = 0; round < MOST_FOOT_POINT_ROUNDS; round++) {
        if (status == DEGENERATE && block->equations > 1) return status;
        if (status) {
            share /= 2;
            move_corrections(block, -share, block->last_move);
        } else {
            const double drift = dot(block->move, block->move, m);
            if (is_at_foot_point(p, drift, last_drift)) return OK;
            if (drift > 0.01 * last_drift) {
                const double along = dot(block->move, block->last_move, m);
                share = fmin(fmax(share * (last_drift - along) / (last_drift - 2 * along + drift), 0.05), 1);
            } else {
                share = 1;
            }
            last_drift = drift;
            copy(block->last_move, block->move, m);
            move_corrections(block, share, block->move);
        }
        status = linearize_block(p, g, row);
    }
    /* Far from the solution there may be no such point. The first linearization still shows the way. */
    block->settled = false;
    fill(block->whitened, m, 0);
    fill(block->corrections, m, 0);
    return linearize_block(p, g, row);
}

static Status load_block(Problem *p, int g, size_t row) {
    const Group *group = &GROUPS[g];
    Block *block = &p->block;
    Status status = weigh_block(p, group, row);
    block->settled = true;
    if (status) return status;
    if (p->carried[g]) {
        carry_block(p, group, row);
        return OK;
    }
    block->equations = (size_t)group->equations.count;
    block->in_force = 0;
    fill(block->whitened, block->observations, 0);
    fill(block->corrections, block->observations, 0);
    if (!block->equations) return OK;
    status = linearize_block(p, g, row);
    if (!status && group->curved) status = find_foot_point(p, g, row);
    if (!status) move_corrections(block, 1, block->move);
    return status;
}
