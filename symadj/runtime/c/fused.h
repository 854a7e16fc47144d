/* The drivers of fused kernels. The iteration follows the rules of fused_descent.py, where they are explained. */

#define K UNKNOWNS
#define TABLE_COUNT ((int)(sizeof TABLES / sizeof TABLES[0]))
#define SQUARED_EPSILON (DBL_EPSILON * DBL_EPSILON)

/* An input of shape (problems, rows), with its strides in elements. */
typedef struct {
    const double *values;
    int64_t problem_stride, row_stride;
} Column;

/* Where results go. Problems are on the last axis, and `unknowns` holds the starting values on entry. */
typedef struct {
    int64_t problems;
    double *unknowns, *cofactors, *pvv;
    int32_t *redundancy, *iterations;
    unsigned char *converged;
} Results;

typedef struct {
    Lanes unknowns[K + 1], step[K + 1], diagonal[K + 1], inflation[K + 1], cofactors[K + 1][K + 1];
    Lanes cost, pvv, size, previous, gain, noise, halvings, running, settled;
} Descent;

/* A block's results. `iterations` stays 0 for a problem that has not converged. */
typedef struct {
    Lanes unknowns[K + 1], cofactors[K + 1][K + 1], pvv, redundancy, iterations;
} Figures;

static inline void add_last_products(const Table *table, Lanes *entries, int64_t turns, Sums *sums) {
    if (turns % DEPTH == 0) return;
    for (int i = turns % DEPTH * table->entries; i < DEPTH * table->entries; i++) EACH_LANE entries[i][lane] = 0;
    table->add_products(entries, sums);
}

/* One pass over rows of one problem. `totals` gets the elements of a Sums, each added up over the lanes. */
static inline __attribute__((always_inline)) void sum_table(const Table *table, const Column *columns, int64_t rows,
                                                            const double *unknowns, Lanes *errors, double *totals) {
    Lanes copies[MOST_INPUTS], kept[MOST_KEPT], shared[MOST_SHARED], spread[K + 1], entries[DEPTH * MOST_ENTRIES];
    const double *inputs[MOST_INPUTS];
    Sums sums;
    memset(&sums, 0, sizeof sums);
    for (int j = 0; j < K; j++) EACH_LANE spread[j][lane] = unknowns[j];
    table->from_unknowns(spread, shared);
    for (int64_t first = 0; first < rows; first += LANES) {
        const int used = rows - first < LANES ? (int)(rows - first) : LANES;
        for (int c = 0; c < table->inputs; c++) {
            const int64_t stride = columns[c].row_stride;
            inputs[c] = columns[c].values + first * stride;
            if (stride == 1 && used == LANES) continue;
            /* The lanes past the end count as rows that were not measured. */
            for (int lane = 0; lane < LANES; lane++) copies[c][lane] = lane < used ? inputs[c][lane * stride] : NAN;
            inputs[c] = copies[c];
        }
        table->from_data(inputs, kept, &sums);
        const int64_t turn = first / LANES;
        table->weighted_rows(kept, shared, errors + turn * table->curved, entries + turn % DEPTH * table->entries, &sums);
        if (turn % DEPTH == DEPTH - 1) table->add_products(entries, &sums);
    }
    add_last_products(table, entries, (rows + LANES - 1) / LANES, &sums);
    for (size_t i = 0; i < sizeof sums / sizeof(Lanes); i++) {
        totals[i] = 0;
        /* The single equations hold constraints, which no NaN masks in the spare lanes. */
        for (int lane = 0; lane < (rows == 1 ? 1 : LANES); lane++) totals[i] += ((const Lanes *)&sums)[i][lane];
    }
}

/* `errors` has room for each curved observation's rows, rounded up to whole lanes. */
void sum_rows(int64_t table, const Column *columns, int64_t rows, const double *unknowns, double *errors, double *totals) {
    /* With the table a constant, its kernels are inlined. */
    _Pragma("GCC unroll 8") for (int t = 0; t < TABLE_COUNT; t++)
        if (t == table) sum_table(&TABLES[t], columns, rows, unknowns, (Lanes *)errors, totals);
}

/* Gauss's elimination in place, leaving each row over its pivot and the pivot's inverse; the step, and its gain. */
static inline void eliminate(Lanes (*restrict normal)[K + 1], Lanes *restrict diagonal, Lanes *restrict step,
                             double *restrict gain) {
    Lanes row[K + 1];
    EACH_LANE gain[lane] = 0;
    for (int j = 0; j < K; j++) {
        EACH_LANE normal[j][j][lane] = 1 / only_where(mask_of(diagonal[j][lane] == 0), 1, normal[j][j][lane]);
        for (int i = j + 1; i <= K; i++) EACH_LANE {
            row[i][lane] = normal[j][i][lane];
            normal[j][i][lane] = row[i][lane] * normal[j][j][lane];
        }
        for (int i = j + 1; i < K; i++)
            for (int k = i; k <= K; k++) EACH_LANE normal[i][k][lane] -= normal[j][i][lane] * row[k][lane];
        EACH_LANE {
            gain[lane] += normal[j][K][lane] * row[K][lane];
            step[j][lane] = -normal[j][K][lane];
        }
    }
    for (int j = K - 1; j > 0; j--)
        for (int i = 0; i < j; i++) EACH_LANE step[i][lane] -= normal[i][j][lane] * step[j][lane];
}

/* The weight coefficients from the eliminated matrix, and each N_jj Q_jj. */
static inline void invert(Descent *restrict d, Lanes (*restrict reduced)[K + 1]) {
    for (int j = K - 1; j >= 0; j--) {
        for (int k = K - 1; k >= j; k--) {
            Lanes total;
            EACH_LANE total[lane] = k == j ? reduced[j][j][lane] : 0;
            for (int i = j + 1; i < K; i++) EACH_LANE total[lane] -= reduced[j][i][lane] * d->cofactors[i][k][lane];
            EACH_LANE d->cofactors[j][k][lane] = total[lane];
            EACH_LANE d->cofactors[k][j][lane] = total[lane];
        }
        EACH_LANE d->inflation[j][lane] = d->diagonal[j][lane] * d->cofactors[j][j][lane];
    }
}

/* Scale each constraint to the rows, and let it join them, which makes the normal equations regular. */
static inline void join_constraints(Sums *restrict sums) {
    for (int c = 0; c < CONSTRAINTS; c++) {
        Lanes *row = sums->constraints[c], length;
        EACH_LANE length[lane] = 0;
        for (int j = 0; j < K; j++) EACH_LANE length[lane] += row[j][lane] * row[j][lane] / sums->normal[j][j][lane];
        EACH_LANE length[lane] = 1 / sqrt(length[lane]);
        for (int j = 0; j <= K; j++) EACH_LANE row[j][lane] *= length[lane];
    }
    for (int c = 0; c < CONSTRAINTS; c++)
        for (int i = 0; i <= K; i++)
            for (int j = i; j <= K; j++)
                EACH_LANE sums->normal[i][j][lane] += sums->constraints[c][i][lane] * sums->constraints[c][j][lane];
}

/* Meet the constraints exactly, one after another, in the step, [pvv] and the weight coefficients. */
static inline void meet_constraints(Descent *restrict d, Sums *restrict sums, Lanes *restrict step) {
    Lanes spread[K + 1], pivot, total;
    invert(d, sums->normal);
    for (int c = 0; c < CONSTRAINTS; c++) {
        Lanes *row = sums->constraints[c];
        EACH_LANE pivot[lane] = 0, total[lane] = row[K][lane];
        for (int i = 0; i < K; i++) {
            EACH_LANE spread[i][lane] = 0;
            for (int j = 0; j < K; j++) EACH_LANE spread[i][lane] += d->cofactors[i][j][lane] * row[j][lane];
            EACH_LANE pivot[lane] += spread[i][lane] * row[i][lane], total[lane] += step[i][lane] * row[i][lane];
        }
        EACH_LANE {
            pivot[lane] = if_positive(pivot[lane] - 1e-7, 1 / pivot[lane]);
            d->pvv[lane] += total[lane] * total[lane] * pivot[lane];
        }
        for (int i = 0; i < K; i++) {
            EACH_LANE step[i][lane] -= spread[i][lane] * total[lane] * pivot[lane];
            for (int j = 0; j < K; j++) EACH_LANE d->cofactors[i][j][lane] -= spread[i][lane] * spread[j][lane] * pivot[lane];
        }
    }
    EACH_LANE d->gain[lane] = 0;
    for (int j = 0; j < K; j++) {
        EACH_LANE total[lane] = step[j][lane], d->cofactors[j][j][lane] = larger(0, d->cofactors[j][j][lane]);
        for (int i = j + 1; i < K; i++) EACH_LANE total[lane] += sums->normal[j][i][lane] * step[i][lane];
        EACH_LANE d->gain[lane] += total[lane] * total[lane] / sums->normal[j][j][lane];
    }
}

/* Take the next step. Returns whether any problem may have converged with it, and marks those in `settled`. */
static inline int advance(Descent *restrict d, Sums *restrict sums) {
    Lanes step[K + 1], descends;
    const double *cost = sums->normal[K][K];
    uint64_t any = 0;
    if (CONSTRAINTS) join_constraints(sums);
    EACH_LANE d->noise[lane] = sums->magnitude[lane];
    for (int j = 0; j < K; j++) EACH_LANE {
        d->diagonal[j][lane] = sums->normal[j][j][lane];
        d->noise[lane] += d->diagonal[j][lane] * d->unknowns[j][lane] * d->unknowns[j][lane];
    }
    eliminate(sums->normal, d->diagonal, step, d->gain);
    EACH_LANE d->pvv[lane] = cost[lane] - d->gain[lane];
    if (CONSTRAINTS) meet_constraints(d, sums, step);
    EACH_LANE {
        const double noise = d->noise[lane] * SQUARED_EPSILON, size = fabs(d->gain[lane]) + sums->drift[lane];
        const double rise = cost[lane] - d->cost[lane] * (1 + 1e-9) - 10 * noise - sums->drift[lane];
        const double down = CONSTRAINTS ? below(cost[lane], HUGE_VAL)
                                        : either(at_most(rise, 0), below(rise * rise, 100 * cost[lane] * noise));
        const double near = either(at_most(size * size, 1e-8 * d->pvv[lane] * d->size[lane]),
                                   at_most(size, 4 * noise + 1e-16 * cost[lane]));
        descends[lane] = down;
        d->noise[lane] = noise;
        d->previous[lane] = d->size[lane];
        d->halvings[lane] += both(contrary(down), 1);
        d->cost[lane] = only_where(down, cost[lane] + sums->drift[lane], d->cost[lane]);
        d->size[lane] = both(down, size);
        const double alive = both(at_most(d->halvings[lane], FAST_HALVINGS), below(d->size[lane] + d->cost[lane], HUGE_VAL));
        d->running[lane] = both(d->running[lane], alive);
        d->settled[lane] = both(both(near, down), d->running[lane]);
    }
    for (int j = 0; j < K; j++) EACH_LANE {
        d->step[j][lane] = only_where(descends[lane], step[j][lane], 0.5 * d->step[j][lane]);
        d->unknowns[j][lane] += only_where(descends[lane], step[j][lane], -d->step[j][lane]);
    }
    for (int lane = 0; lane < LANES; lane++) any |= bits_of(d->settled[lane]);
    return any != 0;
}

/* Put the marked problems to the full test, stop those that pass, and keep the figures of the sound ones. */
static inline void judge(Descent *restrict d, Sums *restrict sums, int iteration, Figures *restrict figures) {
    Lanes largest_share, sound;
    if (!CONSTRAINTS) invert(d, sums->normal);
    EACH_LANE {
        largest_share[lane] = 0;
        sound[lane] = both(at_most(K, sums->equations[lane]), below(0, sums->equations[lane]));
    }
    for (int j = 0; j < K; j++) EACH_LANE {
        const double inflation = d->inflation[j][lane];
        const double share = d->cofactors[j][j][lane] / (d->unknowns[j][lane] * d->unknowns[j][lane]);
        const double exact = either(below(inflation, 1e4), below(SQUARED_EPSILON * inflation * share * d->pvv[lane], 1e-16));
        sound[lane] = both(both(sound[lane], exact), both(below(0.5, inflation), below(inflation, FAST_INFLATION)));
        largest_share[lane] = larger(share, largest_share[lane]);
    }
    EACH_LANE {
        const double size = d->size[lane], gain = fabs(d->gain[lane]), redundancy = sums->equations[lane] - K;
        const double pvv = larger(d->pvv[lane], 0), variance = pvv / larger(redundancy, 1);
        const double rate = size / d->previous[lane], rest = size * rate * only_where(below(rate, 0.01), 1.25, 100);
        double settled = both(below(rate, 0.8), at_most(rest, 1e-8 * variance));
        settled = both(settled, either(below(gain, 1e-5 * d->previous[lane]), at_most(size, 1e-10 * variance)));
        settled = both(settled, either(at_most(rest, 1e-14 * variance), at_most(rest * largest_share[lane], 1e-14)));
        settled = both(d->settled[lane], either(settled, at_most(size, larger(1e-16 * variance, 4 * d->noise[lane]))));
        d->running[lane] = both(d->running[lane], contrary(settled));
        sound[lane] = both(sound[lane], settled);
        figures->pvv[lane] = only_where(sound[lane], pvv, figures->pvv[lane]);
        figures->redundancy[lane] = only_where(sound[lane], redundancy, figures->redundancy[lane]);
        figures->iterations[lane] = only_where(sound[lane], iteration, figures->iterations[lane]);
    }
    for (int j = 0; j < K; j++) {
        EACH_LANE figures->unknowns[j][lane] = only_where(sound[lane], d->unknowns[j][lane], figures->unknowns[j][lane]);
        for (int k = j; k < K; k++)
            EACH_LANE figures->cofactors[j][k][lane] = only_where(sound[lane], d->cofactors[j][k][lane], figures->cofactors[j][k][lane]);
    }
}

static inline void copy_lanes(double *restrict to, const double *restrict from, int used) {
    if (used == LANES) EACH_LANE to[lane] = from[lane];
    else memcpy(to, from, used * sizeof(double));
}

static inline void store(const Figures *figures, int64_t first, int used, const Results *results) {
    for (int i = 0; i < K; i++) {
        copy_lanes(results->unknowns + i * results->problems + first, figures->unknowns[i], used);
        for (int j = 0; j < K; j++) {
            const double *cofactors = i < j ? figures->cofactors[i][j] : figures->cofactors[j][i];
            copy_lanes(results->cofactors + (i * K + j) * results->problems + first, cofactors, used);
        }
    }
    copy_lanes(results->pvv + first, figures->pvv, used);
    for (int lane = 0; lane < used; lane++) {
        results->redundancy[first + lane] = (int32_t)figures->redundancy[lane];
        results->iterations[first + lane] = (int32_t)figures->iterations[lane];
        results->converged[first + lane] = figures->iterations[lane] > 0;
    }
}

/* Transpose LANES problems' data into `work`, and add to `sums` what no pass changes. Spare lanes repeat the last. */
static inline void load_block(const Column *columns, const int64_t *rows, int64_t first, int used, Lanes *work, Sums *sums) {
    for (int t = 0; t < TABLE_COUNT; columns += TABLES[t++].inputs) {
        const Table *table = &TABLES[t];
        Lanes copies[MOST_INPUTS];
        const double *inputs[MOST_INPUTS];
        for (int64_t row = 0; row < rows[t]; row++, work += table->kept + table->curved) {
            for (int c = 0; c < table->inputs; c++) {
                const int64_t stride = columns[c].problem_stride;
                const double *source = columns[c].values + first * stride + row * columns[c].row_stride;
                if (used == LANES) EACH_LANE copies[c][lane] = source[lane * stride];
                else for (int lane = 0; lane < LANES; lane++) copies[c][lane] = source[(lane < used ? lane : used - 1) * stride];
                inputs[c] = copies[c];
            }
            table->from_data(inputs, work, sums);
            memset(work + table->kept, 0, table->curved * sizeof(Lanes));
        }
    }
}

static inline void sum_block(const int64_t *rows, Lanes *unknowns, Lanes *work, Sums *sums) {
    for (int t = 0; t < TABLE_COUNT; t++) {
        const Table *table = &TABLES[t];
        Lanes shared[MOST_SHARED], entries[DEPTH * MOST_ENTRIES];
        table->from_unknowns(unknowns, shared);
        for (int64_t row = 0; row < rows[t]; row++, work += table->kept + table->curved) {
            table->weighted_rows(work, shared, work + table->kept, entries + row % DEPTH * table->entries, sums);
            if (row % DEPTH == DEPTH - 1) table->add_products(entries, sums);
        }
        add_last_products(table, entries, rows[t], sums);
    }
}

/* A long problem's iteration, whose passes are made outside. Only the first lane counts. */
typedef struct {
    Descent descent;
    Figures figures;
} Alone;

int64_t alone_size(void) { return sizeof(Alone) / sizeof(double); }

/* Take a step from `totals`, as `sum_rows` gives them. `space` starts as zeros, and `state` with the unknowns.
   `state` gets the unknowns, the cofactors, [pvv], the redundancy, cost, size, running and converged. */
void advance_alone(double *space, const double *totals, int64_t iteration, double *state) {
    Descent *d = &((Alone *)space)->descent;
    Figures *figures = &((Alone *)space)->figures;
    Sums sums;
    for (size_t i = 0; i < sizeof sums / sizeof(Lanes); i++) EACH_LANE((Lanes *)&sums)[i][lane] = totals[i];
    if (iteration == 1) {
        for (int j = 0; j < K; j++) d->unknowns[j][0] = state[j];
        d->cost[0] = HUGE_VAL;
        d->running[0] = mask_of(1);
    }
    if (advance(d, &sums)) judge(d, &sums, (int)iteration, figures);
    for (int j = 0; j < K; j++) *state++ = d->unknowns[j][0];
    for (int i = 0; i < K; i++)
        for (int j = 0; j < K; j++) *state++ = d->cofactors[i][j][0];
    const double rest[] = {figures->pvv[0], figures->redundancy[0], d->cost[0], d->size[0], d->running[0] != 0, figures->iterations[0]};
    memcpy(state, rest, sizeof rest);
}

/* The number of doubles that `solve_problems` needs as work space. */
int64_t work_size(const int64_t *rows) {
    int64_t size = 1;
    for (int t = 0; t < TABLE_COUNT; t++) size += rows[t] * (TABLES[t].kept + TABLES[t].curved);
    return size * LANES;
}

/* Iterate the problems from `start` to before `stop`, LANES at a time. */
void solve_problems(const Column *columns, const int64_t *rows, int64_t start, int64_t stop, double *work,
                    const Results *results) {
    Descent d;
    Sums once, sums;
    Figures figures;
    memset(&d, 0, sizeof d);
    memset(&sums, 0, sizeof sums);
    memset(&figures, 0, sizeof figures);
    for (int64_t first = start; first < stop; first += LANES) {
        const int used = stop - first < LANES ? (int)(stop - first) : LANES;
        EACH_LANE once.equations[lane] = once.magnitude[lane] = 0;
        load_block(columns, rows, first, used, (Lanes *)work, &once);
        for (int j = 0; j < K; j++) {
            copy_lanes(figures.unknowns[j], results->unknowns + j * results->problems + first, used);
            EACH_LANE d.unknowns[j][lane] = figures.unknowns[j][lane];
        }
        EACH_LANE d.cost[lane] = HUGE_VAL, d.size[lane] = d.halvings[lane] = figures.iterations[lane] = 0;
        EACH_LANE d.running[lane] = mask_of(lane < used);
        uint64_t running = 1;
        for (int iteration = 1; running && iteration <= FAST_ITERATIONS; iteration++) {
            for (int i = 0; i <= K; i++)
                for (int j = i; j <= K; j++) EACH_LANE sums.normal[i][j][lane] = 0;
            EACH_LANE sums.equations[lane] = once.equations[lane], sums.magnitude[lane] = once.magnitude[lane], sums.drift[lane] = 0;
            sum_block(rows, d.unknowns, (Lanes *)work, &sums);
            if (advance(&d, &sums)) judge(&d, &sums, iteration, &figures);
            running = 0;
            for (int lane = 0; lane < LANES; lane++) running |= bits_of(d.running[lane]);
        }
        store(&figures, first, used, results);
    }
}
