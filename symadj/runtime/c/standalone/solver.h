/* The linear problem of one step. It is orthogonal throughout, so that the condition is never squared. Steps come from
   the corrected semi-normal equations with a gradient in double length, and the iteration refines them. */

/* A combination of scaled variables is undetermined when the rows see less than this share of it. */
#define RANK_TOLERANCE 1e-13
/* A constraint is dependent when less than this share of its scaled row lies outside the rows before it. */
#define DEPENDENCE_TOLERANCE 1e-9
/* A free motion that moves the datum unknowns by less than this share is not held by them. */
#define DATUM_TOLERANCE 1e-8

static void add_block(Problem *p) {
    const Block *block = p->block;
    const size_t n = p->size;
    p->weighted_rows += block->in_force;
    p->magnitude += magnitude_of(block);
    for (size_t e = 0; e < block->equations; e++) {
        double *row = block->rows + e * (n + 1);
        for (size_t j = 0; j < n; j++)
            if (row[j] != 0) add_exactly(p->gradient + j, p->gradient_error + j, row[j], row[n]);
        rotate_in(p->triangle, row, n);
    }
}

static Status pass_over_blocks(Problem *p, bool keeps, double *cost) {
    double error = *cost = 0;
    for (int g = 0; g < GROUP_COUNT; g++) {
        for (size_t row = 0; row < blocks_of(p, &GROUPS[g]); row++) {
            const Status status = load_block(p, g, row);
            if (status == DEGENERATE || (keeps && !p->block->settled)) p->unsettled_group = g;
            if (status) return status;
            for (size_t e = 0; e < p->block->equations; e++) {
                const double residual = p->block->rows[e * (p->size + 1) + p->size];
                add_exactly(cost, &error, residual, residual);
            }
            if (keeps) add_block(p);
        }
    }
    *cost += error;
    return isfinite(*cost) ? OK : fail(p, UNDEFINED, "", 0);
}

static Status pass_over_constraints(Problem *p, bool keeps, double *misclosures) {
    size_t c = 0;
    for (int g = 0; g < GROUP_COUNT; g++) {
        for (int e = 0; constrains(p, g) && e < GROUPS[g].equations.count; e++) {
            const Kernel *kernel = &KERNELS[TABLES[GROUPS[g].table].equations];
            const Output *output = &kernel->outputs[GROUPS[g].equations.items[e]];
            for (size_t row = 0; row < p->rows[kernel->table]; row++, c++) {
                double *own = keeps ? p->constraints + c * p->size : p->spare;
                Call call;
                misclosures[c] = 0;
                fill(own, p->size, 0);
                if (!is_in_force(p, kernel, output, row)) continue;
                evaluate(p, kernel, row, EQUATIONS, &call);
                differentiate(p, kernel, output, row, &call, EQUATIONS, own);
                misclosures[c] = misclosure_of(output, &call);
                if (!isfinite(misclosures[c] + dot(own, own, p->size))) return fail(p, UNDEFINED, output->name, row);
            }
        }
    }
    return OK;
}

/* The cost and the misclosures at these variables. Only a pass that `keeps` touches the linear problem. */
static Status pass_over_rows(Problem *p, const double *at, bool keeps, double *cost, double *misclosures) {
    p->at = at;
#if USES_SUMS
    take_sums(p, EQUATIONS);
#endif
    const Status status = pass_over_blocks(p, keeps, cost);
    return status ? status : pass_over_constraints(p, keeps, misclosures);
}

static Status linearize(Problem *p, const double *at) {
    p->weighted_rows = 0;
    p->magnitude = 0;
    p->unsettled_group = -1;
    fill(p->triangle, p->size * p->size, 0);
    fill(p->gradient, p->size, 0);
    fill(p->gradient_error, p->size, 0);
    const Status status = pass_over_rows(p, at, true, &p->cost, p->misclosures);
    add_multiple(p->gradient, 1, p->gradient_error, p->size);
    return status;
}

/* R times a vector, which has the length of J times it. */
static void image_of(const Problem *p, const double *vector, double *image) {
    const size_t n = p->size;
    size_t from = 0, to = n;
    while (to > 0 && vector[to - 1] == 0) to--;
    while (from < to && vector[from] == 0) from++;
    fill(image + to, n - to, 0);
    for (size_t i = 0; i < to; i++) {
        const size_t j = i > from ? i : from;
        image[i] = dot(p->triangle + i * n + j, vector + j, to - j);
    }
}

/* For each variable a power of two near its column's length, so that tests of rank do not depend on units. A variable
   that only constraints hold takes its scale from the variables that it shares them with. */
static void find_scales(Problem *p) {
    const size_t n = p->size;
    double *squares = p->scales, *borrowed = p->spare;
    fill(squares, n, 0);
    for (size_t i = 0; i < n; i++)
        for (size_t j = i; j < n; j++) squares[j] += square(p->triangle[i * n + j]);
    for (int round = 0; round < 5; round++) {
        fill(borrowed, n, 0);
        for (size_t c = 0; c < p->constraint_count; c++) {
            const double *row = p->constraints + c * n;
            double known = round == 4;
            for (size_t j = 0; j < n && round < 4; j++) known += squares[j] > 0 ? square(row[j]) / squares[j] : 0;
            for (size_t j = 0; j < n && known > 0; j++) borrowed[j] += square(row[j]) / known;
        }
        for (size_t j = 0; j < n; j++) squares[j] = squares[j] > 0 ? squares[j] : borrowed[j];
    }
    for (size_t j = 0; j < n; j++) p->scales[j] = squares[j] > 0 ? exp2(rint(log2(squares[j]) / 2)) : 1;
}

/* Reflect the directions that are still free so that only the first of them changes the constraint, and give that one
   up. The pivot stays 0 for a constraint that follows from those before it. */
static void impose(Problem *p, size_t c, double tolerance) {
    const size_t n = p->size;
    const double *row = p->constraints + c * n;
    double *directions = p->basis + p->kept * n, *normal = p->projected, *mirror = p->spare, squares = 0;
    for (size_t j = 0; j < n; j++) squares += square(row[j] / p->scales[j]);
    p->lengths[c] = sqrt(squares);
    p->pivots[c] = 0;
    if (p->is_ignored[c] != 0) return;
    for (size_t k = 0; k < p->freedom; k++) normal[k] = dot(directions + k * n, row, n);
    const double outside = sqrt(dot(normal, normal, p->freedom));
    if (!(outside > tolerance * p->lengths[c])) return;
    p->pivots[c] = -copysign(outside, normal[0]);
    normal[0] -= p->pivots[c];
    fill(mirror, n, 0);
    for (size_t k = 0; k < p->freedom; k++) add_multiple(mirror, normal[k] / normal[0], directions + k * n, n);
    for (size_t k = 0; k < p->freedom; k++) add_multiple(directions + k * n, normal[k] / p->pivots[c], mirror, n);
    p->kept++;
    p->freedom--;
}

/* Make directions orthonormal in a diagonal metric. Returns how many it sees. */
static size_t orthonormalize_in(Problem *p, double *directions, size_t count, const double *weights, double tolerance) {
    const size_t n = p->size;
    for (size_t i = 0; i < count * n; i++) p->images[i] = directions[i] * weights[i % n];
    return orthonormalize(directions, n, p->images, n, count, tolerance);
}

/* Add to `target` the combination of such directions that makes `vector` shortest in that metric. */
static void shorten(const Problem *p, const double *directions, size_t count, const double *weights,
                    const double *vector, double *target) {
    const size_t n = p->size;
    for (size_t k = 0; k < count; k++) {
        double along = 0;
        for (size_t j = 0; j < n; j++) along += directions[k * n + j] * weights[j] * weights[j] * vector[j];
        add_multiple(target, -along, directions + k * n, n);
    }
}

/* With a rank defect, take the shortest steps, and sort the free motions by whether the datum holds them. */
static void settle_defect(Problem *p) {
    const size_t n = p->size, defect = p->freedom - p->rank;
    double *motions = p->factor + p->rank * n;
    orthonormalize_in(p, motions, defect, p->scales, 0);
    for (size_t k = 0; k < p->rank; k++) shorten(p, motions, defect, p->scales, p->factor + k * n, p->factor + k * n);
    for (size_t j = 0; j < n; j++) p->spare[j] = p->datum_weights[j] > 0 ? p->scales[j] : 0;
    p->motions = orthonormalize_in(p, motions, defect, p->spare, DATUM_TOLERANCE);
    for (int pass = 0; pass < 2; pass++) orthonormalize_in(p, motions, p->motions, p->datum_weights, 0);
}

static void factorize(Problem *p, double dependence_tolerance) {
    const size_t n = p->size;
    find_scales(p);
    p->kept = p->freedom = p->motions = 0;
    fill(p->basis, n * n, 0);
    for (size_t j = 0; j < n; j++)
        if (p->is_free[j] != 0) p->basis[p->freedom++ * n + j] = 1 / p->scales[j];
    for (size_t c = 0; c < p->constraint_count; c++) impose(p, c, dependence_tolerance);
    copy(p->factor, p->basis + p->kept * n, p->freedom * n);
    for (size_t k = 0; k < p->freedom; k++) image_of(p, p->factor + k * n, p->images + k * n);
    const double rounding = 4 * DBL_EPSILON * sqrt((double)p->weighted_rows);
    p->rank = orthonormalize(p->factor, n, p->images, n, p->freedom, RANK_TOLERANCE + rounding);
    if (p->rank < p->freedom) settle_defect(p);
}

/* The shortest step that takes up these misclosures. */
static void close_constraints(const Problem *p, const double *misclosures, double *step) {
    const size_t n = p->size;
    const double *across = p->basis;
    fill(step, n, 0);
    for (size_t c = 0; c < p->constraint_count; c++) {
        if (p->pivots[c] == 0) continue;
        add_multiple(step, -(misclosures[c] + dot(p->constraints + c * n, step, n)) / p->pivots[c], across, n);
        across += n;
    }
}

/* The gradient J'(J z + r) after a step z, or without `residuals` J'J z. */
static void find_slope(Problem *p, const double *step, bool residuals) {
    const size_t n = p->size;
    fill(p->slope, n, 0);
    image_of(p, step, p->spare);
    for (size_t i = 0; i < n; i++) add_multiple(p->slope + i, p->spare[i], p->triangle + i * n + i, n - i);
    add_multiple(p->slope, residuals, p->gradient, n);
}

static void go_downhill(const Problem *p, const double *factor, size_t rank, double *step) {
    const size_t n = p->size;
    for (size_t k = 0; k < rank; k++) add_multiple(step, -dot(factor + k * n, p->slope, n), factor + k * n, n);
}

static void solve(Problem *p, const double *misclosures, bool residuals, double *step) {
    close_constraints(p, misclosures, step);
    find_slope(p, step, residuals);
    go_downhill(p, p->factor, p->rank, step);
}

/* What a change takes off r'r in the linear problem. It leaves R times the change in `spare`. */
static double gain_of(Problem *p, const double *change) {
    image_of(p, change, p->spare);
    return -2 * dot(p->gradient, change, p->size) - dot(p->spare, p->spare, p->size);
}

static double scaled_misclosure(const Problem *p, const double *misclosures) {
    double squares = 0;
    for (size_t c = 0; c < p->constraint_count; c++)
        if (p->pivots[c] != 0) squares += square(misclosures[c] / p->lengths[c]);
    return sqrt(squares);
}

/* F times a gradient. */
static void project(const Problem *p, const double *gradient, double *projected) {
    fill(projected, p->rank, 0);
    for (size_t j = 0; j < p->size; j++) {
        if (gradient[j] == 0) continue;
        for (size_t k = 0; k < p->rank; k++) projected[k] += gradient[j] * p->factor[k * p->size + j];
    }
}

/* F' times a vector: the change of the variables that has its length in the weighted residuals. */
static void unproject(const Problem *p, const double *projected, double *change) {
    fill(change, p->size, 0);
    for (size_t k = 0; k < p->rank; k++) add_multiple(change, projected[k], p->factor + k * p->size, p->size);
}

/* Lagrange's multipliers of the last linear problem. A direction across a constraint leaves those before it alone. */
static void find_multipliers(Problem *p, double *multipliers) {
    const size_t n = p->size;
    const double *across = p->basis + p->kept * n;
    copy(p->slope, p->gradient, n);
    for (size_t c = p->constraint_count; c-- > 0;) {
        multipliers[c] = p->pivots[c] == 0 ? 0 : -dot(across -= n, p->slope, n) / p->pivots[c];
        add_multiple(p->slope, multipliers[c], p->constraints + c * n, n);
    }
}

/* Levenberg and Marquardt's step along the constraints, from the present slope. Returns its length in the metric. */
static double damped_step(Problem *p, double damping, double *step) {
    const size_t n = p->size;
    const double root = sqrt(damping);
    copy(p->damped, p->basis + p->kept * n, p->freedom * n);
    for (size_t k = 0; k < p->freedom; k++) {
        double *image = p->images + 2 * k * n;
        image_of(p, p->damped + k * n, image);
        for (size_t j = 0; j < n; j++) image[n + j] = root * p->metric[j] * p->damped[k * n + j];
    }
    fill(step, n, 0);
    go_downhill(p, p->damped, orthonormalize(p->damped, n, p->images, 2 * n, p->freedom, 0), step);
    return weighted_length(step, p->metric, n);
}

/* The best step of this length in the metric, after a share of the closing. */
static void bounded_step(Problem *p, double radius, double *step) {
    const size_t n = p->size;
    double high = 0;
    close_constraints(p, p->misclosures, p->closing);
    rescale(p->closing, n, fmin(1, 0.8 * radius / fmax(weighted_length(p->closing, p->metric, n), 1e-300)));
    find_slope(p, p->closing, true);
    for (size_t j = 0; j < n; j++) high += square(p->slope[j] / p->metric[j]);
    high = sqrt(high) / radius;
    fill(step, n, 0);
    if (high > 0 && isfinite(high)) {
        for (double low = fmax(high * 1e-40, 1e-300); high > 1.02 * low;) {
            const double damping = sqrt(low) * sqrt(high);
            if (damped_step(p, damping, step) <= radius) high = damping;
            else low = damping;
        }
        damped_step(p, high, step);
    }
    add_multiple(step, 1, p->closing, n);
}

/* Add the free motion that makes the total corrections least on the datum: an S-transformation. */
static void shift_to_datum(Problem *p, double *step) {
    for (size_t j = 0; j < p->size; j++) p->spare[j] = p->estimate[j] - p->approximate[j] + step[j];
    shorten(p, p->factor + p->rank * p->size, p->motions, p->datum_weights, p->spare, step);
}

/* The same for the rows of F, at the end. */
static void cofactors_to_datum(Problem *p) {
    const size_t n = p->size;
    for (size_t k = 0; k < p->rank; k++)
        shorten(p, p->factor + p->rank * n, p->motions, p->datum_weights, p->factor + k * n, p->factor + k * n);
}
