/* Effective degrees of freedom, by Welch and Satterthwaite. A source's share in a variance is the derivative of the
   one's logarithm by the other's, which two reports with that source's errors shifted give for all quantities. */

#define ERROR_SHIFT 0.00048828125

static Status report_shifted(Problem *p, Result *result, int source, double shift) {
    p->shifted = source;
    p->shift = exp(shift);
    const Status status = linearize(p, p->estimate);
    if (status) return status;
    factorize(p, DEPENDENCE_TOLERANCE);
    cofactors_to_datum(p);
    return report(p, result);
}

static Estimate *estimates_of(Result *result, int q) {
    return QUANTITIES[q].role == UNKNOWN || QUANTITIES[q].role == FUNCTION ? entries_of(result, q) : NULL;
}

static Status add_source(Problem *p, Result *result, int source) {
    for (int side = 1; side >= -1; side -= 2) {
        const Status status = report_shifted(p, result, source, side * ERROR_SHIFT);
        if (status) return status;
        for (int q = 0; q < QUANTITY_COUNT; q++) {
            const Estimate *entries = estimates_of(result, q);
            for (size_t row = 0; entries && row < p->rows[QUANTITIES[q].table]; row++) {
                double *const above = p->variances[q] + 2 * row, *const inverse = above + 1;
                const double share = side > 0 ? 0 : log(*above / entries[row].cofactor) / (4 * ERROR_SHIFT);
                *above = entries[row].cofactor;
                if (share > 1e-9 && share < 1.001) *inverse += square(share) / QUANTITIES[source].dof;
            }
        }
    }
    return OK;
}

/* Where m0 scales the standard errors, they have its redundancy. */
static Status report_with_dofs(Problem *p, Result *result) {
    const double redundancy = IS_A_PRIORI ? 0 : (double)p->weighted_rows - (double)p->rank;
    Status status = OK;
    for (int q = 0; q < QUANTITY_COUNT; q++)
        if (p->variances[q]) fill(p->variances[q], 2 * p->rows[QUANTITIES[q].table], 0);
    for (int q = 0; q < QUANTITY_COUNT && !status && !(redundancy > 0); q++)
        if (QUANTITIES[q].dof > 0) status = add_source(p, result, q);
    if (!status) status = report_shifted(p, result, -1, 0);
    for (int q = 0; q < QUANTITY_COUNT && !status; q++) {
        Estimate *entries = estimates_of(result, q);
        for (size_t row = 0; entries && row < p->rows[QUANTITIES[q].table]; row++)
            entries[row].dof = redundancy > 0 ? redundancy : 1 / p->variances[q][2 * row + 1];
    }
    return status;
}
