/* Check the input, sort the unknowns into fixed and free, and find starting values for those that were given none. */

INLINED Status check_shapes(Problem *p) {
    for (int t = 1; t < TABLE_COUNT; t++)
        if (!p->rows[t]) return fail(p, BAD_INPUT, TABLES[t].name, 0);
    UNROLLED for (int q = 0; q < QUANTITY_COUNT; q++)
        if (QUANTITIES[q].role < UNKNOWN && !p->given[q] && isnan(QUANTITIES[q].value))
            return fail(p, BAD_INPUT, QUANTITIES[q].name, 0);
    for (int g = 0; g < GROUP_COUNT; g++)
        if (GROUPS[g].covariance && GROUPS[g].covariance_rows != p->rows[GROUPS[g].table])
            return fail(p, BAD_INPUT, TABLES[GROUPS[g].table].name, 0);
    return OK;
}

static Status mark_rows(Problem *p, int q, const Selection *selection, double mark, double *marks) {
    const Quantity *unknown = &QUANTITIES[q];
    const void *member = p->input + selection->column_at;
    const bool *column = selection->by_column ? *(const bool *const *)member : NULL;
    if (selection->by_column && !column) return fail(p, BAD_INPUT, unknown->name, 0);
    for (size_t row = 0; row < p->rows[unknown->table]; row++)
        marks[p->first[q] + row] = selection->all || (column && column[row]) ? mark : 0;
#if USES_KEYS
    for (int i = 0; i < selection->key_count; i++) {
        const size_t row = row_with_key(p, unknown->table, selection->keys[i], 0);
        if (row == NOWHERE) return fail(p, BAD_INPUT, selection->keys[i], 0);
        marks[p->first[q] + row] = mark;
        if (selection->values) p->approximate[p->first[q] + row] = selection->values[i] * unknown->factor;
    }
#endif
    return OK;
}

static Status read_unknown(Problem *p, int q) {
    const Quantity *unknown = &QUANTITIES[q];
    for (size_t row = 0; row < p->rows[unknown->table]; row++)
        p->approximate[p->first[q] + row] = given_value(p, q, row);
    Status status = mark_rows(p, q, &unknown->fixed, 1, p->is_fixed);
    if (!status) status = mark_rows(p, q, &unknown->datum, 1 / unknown->error_factor, p->datum_weights);
    for (size_t row = 0, j = p->first[q]; row < p->rows[unknown->table] && !status; row++, j++) {
        p->is_free[j] = p->is_fixed[j] == 0 && !TABLES[unknown->table].indexed;
        p->is_blank[j] = isnan(p->approximate[j]) ? 1 : 0;
#if USES_BOUNDS
        p->low[j] = p->is_fixed[j] != 0 ? -HUGE_VAL : unknown->low;
        p->high[j] = p->is_fixed[j] != 0 ? HUGE_VAL : unknown->high;
        p->is_held[j] = 0;
        if (p->approximate[j] < p->low[j] || p->approximate[j] > p->high[j])
            status = fail(p, BAD_INPUT, unknown->name, row);
#endif
        if (p->is_blank[j] != 0) p->approximate[j] = 0;
        if (isinf(p->approximate[j]) || p->is_blank[j] * p->is_fixed[j] != 0)
            status = fail(p, BAD_INPUT, unknown->name, row);
    }
    return status;
}

/* Check the cells that an output needs in one row, and let the unknowns among them exist. */
static Status check_cells(Problem *p, const Kernel *kernel, const Output *output, size_t row) {
    for (int i = 0; i < output->reads.count; i++) {
        const Argument argument = kernel->arguments[output->reads.items[i]];
        const int q = argument.quantity;
        const size_t own = row_of(p, argument, row);
        if (own == NOWHERE) return fail(p, BAD_INPUT, output->name, row);
        if (QUANTITIES[q].role < UNKNOWN && !isfinite(given_value(p, q, own)))
            return fail(p, BAD_INPUT, QUANTITIES[q].name, own);
        if (QUANTITIES[q].role == UNKNOWN) p->is_free[p->first[q] + own] = 1 - p->is_fixed[p->first[q] + own];
    }
    return OK;
}

static Status check_equations(Problem *p) {
    Status status = OK;
    const char *idle = NULL;
    bool has_any = false;
    for (int t = 0; t < TABLE_COUNT; t++) {
        const Kernel *kernel = &KERNELS[TABLES[t].equations];
        for (int e = 0; e < kernel->output_count; e++) {
            const Output *output = &kernel->outputs[e];
            for (size_t row = 0; row < p->rows[t] && !status; row++) {
                if (!is_in_force(p, kernel, output, row)) {
                    idle = output->name;
                    continue;
                }
                has_any = true;
                status = check_cells(p, kernel, output, row);
            }
        }
    }
#if USES_SUMS
    for (int q = 0; q < QUANTITY_COUNT; q++) {
        if (QUANTITIES[q].role != SUM || !(QUANTITIES[q].readers & EQUATIONS)) continue;
        const Kernel *kernel = &KERNELS[QUANTITIES[q].terms];
        for (size_t row = 0; row < p->rows[kernel->table] && !status; row++) {
#if USES_SUMS_BY_KEY
            if (QUANTITIES[q].by >= 0 && group_of(p, q, row) == NOWHERE) continue;
#endif
            status = check_cells(p, kernel, kernel->outputs, row);
        }
    }
#endif
    return idle && !has_any ? fail(p, BAD_INPUT, idle, 0) : status;
}

#if USES_STARTS
/* Give an unknown the value of its start expression, where it has no other and that one is defined. */
static void take_start(Problem *p, const Kernel *kernel) {
#if USES_SUMS
    take_sums(p, STARTS);
#endif
    for (size_t row = 0, j = p->first[kernel->outputs->quantity]; row < p->rows[kernel->table]; row++, j++) {
        Call call;
        if (p->is_blank[j] == 0) continue;
        evaluate(p, kernel, row, STARTS, &call);
        if (!isfinite(call.results[0])) continue;
        p->approximate[j] = call.results[0];
        p->is_blank[j] = 0;
    }
}
#endif

/* Everything that no iteration changes. */
static Status prepare(Problem *p) {
    Status status = OK;
#if USES_KEYS
    status = find_routes(p);
#endif
    double *const zeros[] = {p->approximate, p->is_fixed, p->is_blank, p->datum_weights};
    for (size_t i = 0; i < sizeof zeros / sizeof *zeros; i++) fill(zeros[i], p->size, 0);
    fill(p->is_free, p->size, 1);
    p->at = p->approximate;
    p->foot_points = NEXT;
#if USES_REWEIGHTING
    forget_weights(p);
#endif
    for (int q = 0; q < QUANTITY_COUNT && !status; q++) {
        if (p->cells[q]) fill(p->cells[q], p->rows[QUANTITIES[q].table], 0);
        if (p->adjoints[q]) fill(p->adjoints[q], p->rows[QUANTITIES[q].table], 0);
        if (QUANTITIES[q].role == UNKNOWN) status = read_unknown(p, q);
    }
#if USES_STARTS
    for (int i = 0; i < START_COUNT && !status; i++) take_start(p, &KERNELS[FIRST_START + i]);
#endif
#if USES_SUMS
    if (!status) take_sums(p, WEIGHTS);
#endif
    return status;
}

#if USES_ANGLES
/* Solve a periodic equation for an angle that waits for its value, if it holds just one. */
static bool seed_angle(Problem *p, const Kernel *kernel, const Output *output, size_t row, double *is_waiting) {
    size_t variable = NOWHERE;
    int place = 0;
    Call call;
    if (!output->periodic || !is_in_force(p, kernel, output, row)) return false;
    for (int i = 0; i < output->slots.count; i++) {
        const Argument argument = kernel->arguments[output->slots.items[i]];
        if (QUANTITIES[argument.quantity].role != UNKNOWN) continue;
        const size_t j = p->first[argument.quantity] + row_of(p, argument, row);
        if (is_waiting[j] == 0) continue;
        if (variable != NOWHERE) return false;
        variable = j;
        place = output->place + 1 + i;
    }
    if (variable == NOWHERE) return false;
#if USES_SUMS
    take_sums(p, EQUATIONS);
#endif
    evaluate(p, kernel, row, EQUATIONS, &call);
    const double change = -call.results[output->place] / call.results[place];
    if (!isfinite(change)) return false;
    p->approximate[variable] += change;
    is_waiting[variable] = 0;
    return true;
}

static bool seed_from_equations(Problem *p, double *is_waiting) {
    bool has_found = false;
    for (int t = 0; t < TABLE_COUNT; t++) {
        const Kernel *kernel = &KERNELS[TABLES[t].equations];
        for (int e = 0; e < kernel->output_count; e++)
            for (size_t row = 0; row < p->rows[t]; row++)
                has_found |= seed_angle(p, kernel, &kernel->outputs[e], row, is_waiting);
    }
    return has_found;
}

static void seed_angles(Problem *p) {
    double *is_waiting = p->best;
    fill(is_waiting, p->size, 0);
    for (int q = 0; q < QUANTITY_COUNT; q++) {
        if (QUANTITIES[q].start != START_ANGLE && QUANTITIES[q].start != START_ORIENTATION) continue;
        for (size_t row = 0, j = p->first[q]; row < p->rows[QUANTITIES[q].table]; row++, j++)
            is_waiting[j] = p->is_blank[j] * p->is_free[j];
    }
    /* Where no equation has a single such angle, as in a free station, the first one starts from 0. */
    for (size_t j = 0; j < p->size; j++)
        while (is_waiting[j] != 0)
            if (!seed_from_equations(p, is_waiting)) is_waiting[j] = 0;
}
#endif

/* The start after one solution for the unknowns that enter linearly, or for those of them that have no value. The
   others are held, and the observations are as measured. False if there are none, or if the start is undefined. */
static bool solve_linear_unknowns(Problem *p, bool only_blanks, double *solved) {
    const size_t n = p->size;
    double *was_free = p->best;
    bool has_any = false;
    copy(was_free, p->is_free, n);
    for (int q = 0; q < QUANTITY_COUNT; q++) {
        if (QUANTITIES[q].role != UNKNOWN) continue;
        for (size_t row = 0, j = p->first[q]; row < p->rows[QUANTITIES[q].table]; row++, j++) {
            p->is_free[j] *= QUANTITIES[q].start == START_ZERO && (!only_blanks || p->is_blank[j] != 0);
            has_any |= p->is_free[j] != 0;
        }
    }
    p->foot_points = AS_MEASURED;
    const bool is_solved = has_any && !linearize(p, p->start);
    if (is_solved) {
        fill(p->is_ignored, p->constraint_count, 1);
        factorize(p, DEPENDENCE_TOLERANCE);
        solve(p, p->misclosures, true, p->step);
        copy(solved, p->start, n);
        add_multiple(solved, 1, p->step, p->unknown_count);
    }
    copy(p->is_free, was_free, n);
    return is_solved;
}

static Status find_start(Problem *p) {
    const Status status = check_equations(p);
    if (status) return status;
    for (int q = 0; q < QUANTITY_COUNT; q++) {
        if (QUANTITIES[q].role != UNKNOWN) continue;
        for (size_t row = 0, j = p->first[q]; row < p->rows[QUANTITIES[q].table]; row++, j++) {
            p->datum_weights[j] *= p->is_free[j];
            if (QUANTITIES[q].start == START_REFUSED && p->is_blank[j] * p->is_free[j] != 0)
                return fail(p, BAD_INPUT, QUANTITIES[q].name, row);
        }
    }
#if USES_ANGLES
    seed_angles(p);
#endif
    copy(p->start, p->approximate, p->size);
    if (!IS_LINEAR) solve_linear_unknowns(p, true, p->start);
    return OK;
}
