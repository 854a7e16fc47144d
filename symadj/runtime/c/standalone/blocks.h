/* Eliminate the observations of one group in one row. Their corrections are found afresh from the variables each time,
   so that nothing is stored for a row. */

/* Equations whose rows of B are closer to dependent than this need the solver that can leave one out. */
#define SUSPECT_DEPENDENCE 1e-4
#define MOST_FOOT_POINT_ROUNDS 100
#define MOST_PROBED_MEMBERS 8

static Member member_of(const Problem *p, const Group *group, size_t number, size_t row) {
    const int *q = group->observations.items;
    if (!spans_rows(group)) return (Member){q[number], row};
    for (; number >= p->rows[QUANTITIES[*q].table]; q++) number -= p->rows[QUANTITIES[*q].table];
    return (Member){*q, number};
}

/* Add a multiple of row i of L. */
static void add_factor_row(const Block *block, size_t i, double multiple, double *target) {
    if (block->is_diagonal) target[i] += multiple * block->errors[i];
    else add_multiple(target, multiple, block->factor + i * block->observations, i + 1);
}

static void correlate(Block *block, size_t i, size_t j, double coefficient) {
    if (isnan(block->measured[i]) || isnan(block->measured[j])) return;
    block->factor[i > j ? i * block->observations + j : j * block->observations + i] = coefficient;
}

static bool factor_cofactors(Block *block, const Group *group, const Call *weights) {
    const size_t m = block->observations;
    const double *covariance = group->covariance;
    fill(block->factor, m * m, 0);
    for (size_t i = 0; i < m; i++) {
        block->factor[i * m + i] = 1;
        for (size_t j = 0; covariance && j < i; j++)
            correlate(block, i, j, covariance[i * m + j] / sqrt(covariance[i * m + i]) / sqrt(covariance[j * m + j]));
    }
    for (int k = 0; k < group->correlations.count; k += 3) {
        const int *triple = group->correlations.items + k;
        correlate(block, (size_t)triple[0], (size_t)triple[1], weights->results[triple[2]]);
    }
    if (!cholesky(block->factor, m)) return false;
    for (size_t i = 0; i < m; i++) rescale(block->factor + i * m, i + 1, block->errors[i]);
    return true;
}

#if USES_REWEIGHTING
#define HUBER_SCALE 1.345
/* The mean of min(u^2, HUBER_SCALE^2) for normal u. */
#define CLIPPED_SQUARE 0.7101645482690486
/* A weight of 0 is this share of Huber's, so that the observation keeps its residual. */
#define VANISHED 1e-9

static bool is_usable(double error) { return error > 1e-150 && error < 1e150; }

/* A value that gives no weight, as a count of 0 does, has one error unit for the time being. */
static double usable_error(const Quantity *quantity, double error) {
    return quantity->renewed && !is_usable(error) ? quantity->error_factor / SIGMA0 : error;
}

/* The factor on a weight, from the residual over its stated error. At first Huber's loss stands in for the others. */
static double robust_weight(const Problem *p, const Quantity *quantity, double size) {
    const double u = size / (quantity->scaled ? p->scale : SIGMA0), k = quantity->loss_scale;
    if (!quantity->loss || u == 0) return 1;
    if (quantity->loss == HUBER || p->stage != AT_FINAL) return fmin(1, (quantity->loss == HUBER ? k : HUBER_SCALE) / u);
    if (quantity->loss == CAUCHY) return 1 / (1 + square(u / k));
    return fmax(square(fmax(1 - square(u / k), 0)), VANISHED * fmin(1, k / u));
}

static double weighed_error(const Problem *p, int q, size_t row, double stated) {
    const double error = usable_error(&QUANTITIES[q], stated);
    return error / sqrt(robust_weight(p, &QUANTITIES[q], fabs(p->seen[q][row]) / error));
}
#endif

/* The measured values, and the factor L of their cofactors. What was not measured stands apart, with error 1. */
static Status weigh_block(Problem *p, const Group *group, size_t row) {
    Block *block = p->block;
    const size_t m = block->observations = members_of(p, group);
    Call call;
    call.results[0] = 0;
    for (size_t i = 0; i < m; i++) {
        const Member member = member_of(p, group, i, row);
        const Quantity *quantity = &QUANTITIES[member.quantity];
        if (!i || group->wide) evaluate(p, &KERNELS[TABLES[quantity->table].weights], member.row, WEIGHTS, &call);
        double error = call.results[quantity->error];
#if USES_REWEIGHTING
        error = weighed_error(p, member.quantity, member.row, error);
#endif
#if USES_DOFS
        if (member.quantity == p->shifted) error *= p->shift;
#endif
        if (group->covariance) error *= sqrt(group->covariance[i * m + i]);
        block->measured[i] = given_value(p, member.quantity, member.row);
        block->errors[i] = isnan(block->measured[i]) ? 1 : error;
        if (!(block->errors[i] > 1e-150 && block->errors[i] < 1e150) || isinf(block->measured[i]))
            return fail(p, BAD_INPUT, quantity->name, member.row);
    }
    block->is_diagonal = !is_correlated(group);
    if (block->is_diagonal || factor_cofactors(block, group, &call)) return OK;
    return fail(p, BAD_INPUT, QUANTITIES[group->observations.items[0]].name, row);
}

/* Turn equation e from B L and [A w] into its rows of U and [J r]. */
static Status whiten_equation(Problem *p, size_t e) {
    Block *block = p->block;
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
    Block *block = p->block;
    const size_t m = block->observations, width = p->size + 1;
    block->equations = block->in_force = m;
    fill(block->basis, m * m, 0);
    fill(block->rows, m * width, 0);
    for (size_t i = 0; i < m; i++) {
        const Member member = member_of(p, group, i, row);
        const size_t variable = p->first[member.quantity] + member.row;
        double *own = block->rows + i * width;
        block->basis[i * m + i] = -1;
        own[variable] = 1;
        own[p->size] = block->corrections[i] = p->at[variable];
        for (size_t j = 0; j < i && !block->is_diagonal; j++)
            add_multiple(own, -block->factor[i * m + j], block->rows + j * width, width);
        rescale(own, width, 1 / (block->is_diagonal ? block->errors[i] : block->factor[i * m + i]));
    }
}

/* The place in a block of one row that an argument has, or -1. The wide block's members are read in place. */
static int place_in_block(const Kernel *kernel, int argument, int g) {
    const Quantity *quantity = &QUANTITIES[kernel->arguments[argument].quantity];
    return quantity->role == OBSERVATION && quantity->group == g && !GROUPS[g].wide ? quantity->member : -1;
}

/* Equation e's rows of B L and [A w], where w = F(l + v) - B v. The block's slopes come clear and are left so. */
static void linearize_equation(Problem *p, int g, size_t e, size_t row, const Call *call) {
    const Kernel *kernel = &KERNELS[TABLES[GROUPS[g].table].equations];
    const Output *output = &kernel->outputs[GROUPS[g].equations.items[e]];
    Block *block = p->block;
    double *own = block->rows + e * (p->size + 1);
    differentiate(p, kernel, output, row, call, EQUATIONS, own);
    own[p->size] = misclosure_of(output, call);
    for (int i = 0; i < output->slots.count; i++) {
        const int place = place_in_block(kernel, output->slots.items[i], g);
        if (place >= 0) block->slopes[place] = call->results[output->place + 1 + i];
    }
    for (size_t i = 0; i < block->observations; i++) {
        if (block->slopes[i] == 0) continue;
        const double adjusted = block->measured[i] + block->corrections[i];
        own[p->size] -= block->slopes[i] * (adjusted - block->measured[i]); /* v as it was rounded */
        add_factor_row(block, i, block->slopes[i], block->basis + e * block->observations);
        block->slopes[i] = 0;
    }
}

/* Linearize at the present corrections, and find the move to the least ones. */
static Status linearize_block(Problem *p, int g, size_t row) {
    const Group *group = &GROUPS[g];
    const Kernel *kernel = &KERNELS[TABLES[group->table].equations];
    Block *block = p->block;
    const size_t m = block->observations, width = p->size + 1;
    Call call;
#if USES_SUMS
    if (group->wide) take_sums(p, EQUATIONS);
#endif
    gather(p, kernel, row, EQUATIONS, &call);
    for (int i = 0; group->curved && i < kernel->argument_count; i++) {
        const int place = place_in_block(kernel, i, g);
        if (place >= 0) call.arguments[i] += block->corrections[place];
    }
    kernel->run(call.arguments, call.results);
    block->in_force = 0;
    fill(block->slopes, m, 0);
    fill(block->basis, block->equations * m, 0);
    for (size_t e = 0; e < block->equations; e++) {
        const Output *output = &kernel->outputs[group->equations.items[e]];
        if (!is_in_force(p, kernel, output, row)) {
            fill(block->rows + e * width, width, 0);
            continue;
        }
        linearize_equation(p, g, e, row, &call);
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
    for (size_t i = 0; i < m; i++) {
        if (block->is_diagonal) block->corrections[i] = block->errors[i] * block->whitened[i];
        else block->corrections[i] = dot(block->factor + i * m, block->whitened, i + 1);
    }
}

/* The weighted squares of the measured values, which bound the rounding. */
static double magnitude_of(const Block *block) {
    double total = 0;
    for (size_t i = 0; i < block->observations; i++)
        if (!isnan(block->measured[i])) total += square(block->measured[i] / block->errors[i]);
    return total;
}

static bool is_at_foot_point(const Problem *p, double drift, double last_drift) {
    const Block *block = p->block;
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
    Block *block = p->block;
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

/* Search from these whitened corrections. True if a foot point is found. */
static bool finds_foot_point_from(Problem *p, int g, size_t row, const double *whitened) {
    Block *block = p->block;
    block->settled = true;
    fill(block->whitened, block->observations, 0);
    move_corrections(block, 1, whitened);
    return !linearize_block(p, g, row) && !find_foot_point(p, g, row) && block->settled;
}

/* Search from both ways along each axis: as far out as the foot point at hand, since a nearer one lies within that, or
   just beside measured values that lie on the edge of the domain. */
static Status find_nearest_foot_point(Problem *p, int g, size_t row, bool has_one) {
    Block *block = p->block;
    const size_t m = block->observations;
    double nearest[MOST_PROBED_MEMBERS], least = has_one ? dot(block->whitened, block->whitened, m) : HUGE_VAL;
    const double distance = has_one ? sqrt(least) : 1e-3;
    copy(nearest, block->whitened, m);
    for (size_t probe = 0; probe < 2 * m; probe++) {
        double start[MOST_PROBED_MEMBERS] = {0};
        start[probe / 2] = probe % 2 ? -distance : distance;
        if (!finds_foot_point_from(p, g, row, start)) continue;
        if (!(dot(block->whitened, block->whitened, m) < 0.999 * least - 1e-12)) continue;
        least = dot(block->whitened, block->whitened, m);
        copy(nearest, block->whitened, m);
    }
    return finds_foot_point_from(p, g, row, nearest) ? OK : UNDEFINED;
}

static Status load_block(Problem *p, int g, size_t row) {
    const Group *group = &GROUPS[g];
    Block *block = p->block = group->wide ? &p->wide_block : &p->row_block;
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
    if (group->curved && p->foot_points != AS_MEASURED) {
        const bool is_on_edge = status == UNDEFINED;
        if (!status) status = find_foot_point(p, g, row);
        const bool may_be_far = !status && block->settled && p->foot_points == NEAREST;
        if ((is_on_edge || may_be_far) && block->observations <= MOST_PROBED_MEMBERS)
            status = find_nearest_foot_point(p, g, row, may_be_far);
    }
    if (!status) move_corrections(block, 1, block->move);
    return status;
}
