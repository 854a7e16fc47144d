/* Run kernels on one row, and carry their derivatives back through sums to the variables. */

typedef struct {
    double arguments[MOST_ARGUMENTS], results[MOST_RESULTS];
} Call;

static double given_value(const Problem *p, int q, size_t row) {
    const double value = p->given[q] ? p->given[q][row] : NO_NUMBER;
    return (isnan(value) && QUANTITIES[q].table ? QUANTITIES[q].value : value) * QUANTITIES[q].factor;
}

/* The row in which a kernel's row reads an argument, or NOWHERE for an empty key. */
static size_t row_of(const Problem *p, Argument argument, size_t row) {
    (void)p;
#if USES_KEYS
    if (argument.lookup >= 0) {
        const double found = p->routes[argument.lookup][LOOKUPS[argument.lookup].source ? row : 0];
        return found < 0 ? NOWHERE : (size_t)found;
    }
#endif
    return QUANTITIES[argument.quantity].table ? row : 0;
}

static double value_of(const Problem *p, int q, size_t row, Reader reader) {
    const Role role = QUANTITIES[q].role;
    if (row == NOWHERE) return NO_NUMBER;
    if (role == ROW_COUNT) return (double)p->rows[QUANTITIES[q].table];
    if (role == SUM) return (reader == WEIGHTS ? p->measured_sums : p->cells)[q][row];
#if USES_STARTS
    if (reader == STARTS && role == OBSERVATION) return given_value(p, q, row);
    if (reader == STARTS && role == UNKNOWN && QUANTITIES[q].start != START_ZERO && p->is_blank[p->first[q] + row] != 0)
        return NO_NUMBER;
#endif
    if (role == UNKNOWN) return p->at[p->first[q] + row];
#if USES_REWEIGHTING
    const int source = QUANTITIES[q].source;
    if (role == ADJUSTED) return given_value(p, source, row) + (p->stage ? p->seen[source][row] : 0);
#endif
    const double given = given_value(p, q, row);
    if (role == CONSTANT || reader == WEIGHTS) return given;
    if (p->first[q] != NOWHERE) return given + p->at[p->first[q] + row];
    return reader == FUNCTIONS || GROUPS[QUANTITIES[q].group].wide ? given + p->cells[q][row] : given;
}

static void gather(const Problem *p, const Kernel *kernel, size_t row, Reader reader, Call *call) {
    call->arguments[0] = 0;
    for (int i = 0; i < kernel->argument_count; i++) {
        const Argument argument = kernel->arguments[i];
        call->arguments[i] = value_of(p, argument.quantity, row_of(p, argument, row), reader);
    }
}

static void evaluate(const Problem *p, const Kernel *kernel, size_t row, Reader reader, Call *call) {
    gather(p, kernel, row, reader, call);
    kernel->run(call->arguments, call->results);
}

/* An equation is left out where an observation that it reads was not measured. */
static bool is_in_force(const Problem *p, const Kernel *kernel, const Output *output, size_t row) {
#if USES_SUMS_BY_KEY
    for (size_t i = 0; output->once_by.count && i < row; i++)
        if (p->routes[*output->once_by.items][i] == p->routes[*output->once_by.items][row]) return false;
#endif
    for (int i = 0; i < output->reads.count; i++) {
        const Argument argument = kernel->arguments[output->reads.items[i]];
        if (QUANTITIES[argument.quantity].role != OBSERVATION) continue;
        const size_t own = row_of(p, argument, row);
        if (own != NOWHERE && isnan(given_value(p, argument.quantity, own))) return false;
    }
    return true;
}

static double misclosure_of(const Output *output, const Call *call) {
    return output->periodic ? wrap_angle(call->results[output->place]) : call->results[output->place];
}

/* Add a multiple of an output's derivatives to the gradient by the variables, or else to the adjoints. */
static void spread(Problem *p, const Kernel *kernel, const Output *output, size_t row, const Call *call, double factor,
                   Reader reader, double *gradient) {
    for (int i = 0; i < output->slots.count; i++) {
        const Argument argument = kernel->arguments[output->slots.items[i]];
        const int q = argument.quantity, g = QUANTITIES[q].group;
        const size_t own = row_of(p, argument, row);
        const double slope = factor * call->results[output->place + 1 + i];
        if (own == NOWHERE) continue;
        if (p->first[q] != NOWHERE) {
            if (p->is_free[p->first[q] + own] != 0) gradient[p->first[q] + own] += slope;
        } else if (QUANTITIES[q].role == SUM || GROUPS[g].wide) {
            p->adjoints[q][own] += slope;
        } else if (reader == FUNCTIONS) {
            p->adjoints[q][own] += slope;
            if (own < p->touched_from[g]) p->touched_from[g] = own;
            if (own >= p->touched_to[g]) p->touched_to[g] = own + 1;
        }
    }
}

#if USES_SUMS_BY_KEY
/* The row of a sum by key that a term belongs to, or NOWHERE. */
static size_t group_of(const Problem *p, int q, size_t row) { return row_of(p, (Argument){q, QUANTITIES[q].by}, row); }

static void take_sums_by_key(const Problem *p, int q, Reader reader, double *sums) {
    const Kernel *kernel = &KERNELS[QUANTITIES[q].terms];
    fill(sums, p->rows[QUANTITIES[q].table], 0);
    for (size_t row = 0; row < p->rows[kernel->table]; row++) {
        Call call;
        if (group_of(p, q, row) == NOWHERE) continue;
        evaluate(p, kernel, row, reader, &call);
        sums[group_of(p, q, row)] += call.results[0];
    }
}
#endif

#if USES_SUMS
/* Sums are listed each after those that it reads. */
static void take_sums(Problem *p, Reader reader) {
    for (int q = 0; q < QUANTITY_COUNT; q++) {
        if (QUANTITIES[q].role != SUM || !(QUANTITIES[q].readers & (int)reader)) continue;
        const Kernel *kernel = &KERNELS[QUANTITIES[q].terms];
        double *sums = (reader == WEIGHTS ? p->measured_sums : p->cells)[q], total = 0, error = 0;
#if USES_SUMS_BY_KEY
        if (QUANTITIES[q].by >= 0) {
            take_sums_by_key(p, q, reader, sums);
            continue;
        }
#endif
        for (size_t row = 0; row < p->rows[kernel->table]; row++) {
            Call call;
            evaluate(p, kernel, row, reader, &call);
            add_exactly(&total, &error, call.results[0], 1);
            sums[QUANTITIES[q].table ? row : 0] = total + error;
        }
    }
}

/* Hand each sum's adjoints on to its terms, and clear them. */
static void spread_sums(Problem *p, Reader reader, double *gradient) {
    for (int q = QUANTITY_COUNT; q-- > 0;) {
        if (!QUANTITIES[q].varies) continue;
        const Kernel *kernel = &KERNELS[QUANTITIES[q].terms];
        const bool is_column = QUANTITIES[q].table;
        double factor = is_column ? 0 : p->adjoints[q][0];
        for (size_t row = is_column || factor != 0 ? p->rows[kernel->table] : 0; row-- > 0;) {
            Call call;
#if USES_SUMS_BY_KEY
            if (QUANTITIES[q].by >= 0) factor = group_of(p, q, row) == NOWHERE ? 0 : p->adjoints[q][group_of(p, q, row)];
            else
#endif
            if (is_column) factor += p->adjoints[q][row];
            if (factor == 0) continue;
            evaluate(p, kernel, row, reader, &call);
            spread(p, kernel, kernel->outputs, row, &call, factor, reader, gradient);
        }
        fill(p->adjoints[q], p->rows[QUANTITIES[q].table], 0);
    }
}
#endif

static void differentiate(Problem *p, const Kernel *kernel, const Output *output, size_t row, const Call *call,
                          Reader reader, double *gradient) {
    fill(gradient, p->size, 0);
    spread(p, kernel, output, row, call, 1, reader, gradient);
#if USES_SUMS
    for (int i = 0; i < output->slots.count; i++) {
        if (QUANTITIES[kernel->arguments[output->slots.items[i]].quantity].role != SUM) continue;
        spread_sums(p, reader, gradient);
        break;
    }
#endif
}
