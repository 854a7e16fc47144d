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
        result->work_needed = lay_out(p, NULL);
        if (result->work_needed > available) return status == DEGENERATE ? NO_SPACE : status;
        lay_out(p, work);
    }
}

INLINED Status admit(Problem *p, const Input *input, Result *result, const double *work, size_t available) {
    attach(p, input);
    result->work_needed = lay_out(p, NULL);
    const Status status = check_shapes(p);
    return !status && (!work || result->work_needed > available) ? NO_SPACE : status;
}

#if USES_SOLVER
/* Its own Problem goes nowhere, so the compiler keeps only the checks. */
static bool is_admitted(const Input *input, Result *result, const double *work, size_t available) {
    Problem p;
    return !admit(&p, input, result, work, available);
}
#endif

static Status adjust_problem(const Input *input, Result *result, double *work, size_t available) {
#if USES_SOLVER
    if (is_admitted(input, result, work, available) && solves_directly(input, result, work)) return OK;
#endif
    Problem p;
    Status status = admit(&p, input, result, work, available);
    if (!status) {
        lay_out(&p, work);
        status = adjust_or_carry(&p, result, work, available);
    }
#if USES_DOFS
    if (!status) status = report_with_dofs(&p, result);
#endif
#if USES_NO_DOFS
    if (!status) status = report(&p, result);
#endif
    if (status) report_failure(&p, result);
    return status;
}
