/* One adjustment from input to result. */

/* Carry each group that turns out to need it, for as long as the work space allows. */
static Status adjust_or_carry(Problem *p, Result *result, double *work, size_t available) {
    for (;;) {
        p->unsettled_group = -1;
        Status status = prepare(p);
        if (!status) status = find_start(p);
        if (!status) status = adjust_carefully(p);
        if (!status || status == BAD_INPUT || p->unsettled_group < 0) return status;
        p->carried[p->unsettled_group] = true;
        result->work_needed = lay_out(p, work, available);
        if (result->work_needed > available) return status == DEGENERATE ? NO_SPACE : status;
    }
}

static Status adjust_problem(const Input *input, Result *result, double *work, size_t available) {
    Problem p;
    bool is_solved = false;
    attach(&p, input);
    result->work_needed = lay_out(&p, work, available);
    Status status = check_shapes(&p);
    if (!status && (!work || result->work_needed > available)) status = NO_SPACE;
#if USES_FAST_PATH
    FastSolution solution;
    if (!status) fill(p.fast_corrections, p.fast_correction_count, 0);
    if (!status && adjust_fast(input, p.fast_corrections, &solution)) {
        if (wants_only_unknowns(result)) {
            report_fast(&solution, result);
            return OK;
        }
        is_solved = !prepare(&p) && adopt_fast(&p, input, &solution) && !report(&p, result);
    }
#endif
    if (is_solved) return OK;
    if (!status) status = adjust_or_carry(&p, result, work, available);
    if (!status) status = report(&p, result);
    if (status) report_failure(&p, result);
    return status;
}
