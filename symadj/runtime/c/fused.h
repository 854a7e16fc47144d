/* The drivers of fused kernels. The iteration follows the rules of fused_descent.py, where they are explained. */

#define K UNKNOWNS
#define TABLE_COUNT ((int)(sizeof TABLES / sizeof TABLES[0]))
#define SQUARED_EPSILON (DBL_EPSILON * DBL_EPSILON)

/* An input of shape (problems, rows), with its strides in elements. */
typedef struct {
    const double *values;
    int64_t problem_stride, row_stride;
} Column;

/* Where results go. `unknowns` is (K, problems), and holds the starting values on entry. */
typedef struct {
    int64_t problems;
    double *unknowns, *cofactors, *pvv;
    int64_t *redundancy, *iterations;
    unsigned char *converged;
} Results;

typedef struct {
    Lanes unknowns[K + 1], step[K + 1], diagonal[K + 1];
    Lanes cost, size, halvings, running, settled, pvv;
} Descent;

/* One pass over rows of one problem. `totals` gets the elements of a Sums, each added up over the lanes. */
void sum_rows(int64_t table_number, const Column *columns, int64_t rows, const double *unknowns, double *corrections,
              double *totals) {
    const Table *table = &TABLES[table_number];
    Lanes copies[table->inputs + 1], kept[table->kept + 1], shared[table->shared + 1], own[table->curved + 1];
    Lanes spread[K + 1];
    const double *inputs[table->inputs + 1];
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
        for (int c = 0; c < table->curved; c++) {
            const double *stored = corrections + c * rows + first;
            if (used == LANES) memcpy(own[c], stored, sizeof(Lanes));
            else for (int lane = 0; lane < LANES; lane++) own[c][lane] = lane < used ? stored[lane] : 0;
        }
        table->from_data(inputs, kept);
        table->accumulate(kept, shared, own, &sums);
        for (int c = 0; c < table->curved; c++) {
            double *stored = corrections + c * rows + first;
            if (used == LANES) memcpy(stored, own[c], sizeof(Lanes));
            else memcpy(stored, own[c], used * sizeof(double));
        }
    }
    for (size_t i = 0; i < sizeof sums / sizeof(Lanes); i++) {
        totals[i] = 0;
        for (int lane = 0; lane < LANES; lane++) totals[i] += ((const Lanes *)&sums)[i][lane];
    }
}

/* Gauss's elimination of every unknown on the upper triangle. It leaves -inverse(N), and that times the last column. */
static void sweep(Lanes (*restrict normal)[K + 1], Lanes *restrict diagonal) {
    Lanes column[K + 1], scaled[K + 1], inverse;
    for (int j = 0; j < K; j++) {
        EACH_LANE inverse[lane] = 1 / (diagonal[j][lane] == 0 ? 1.0 : normal[j][j][lane]);
        for (int i = 0; i <= K; i++) {
            double *entry = i < j ? normal[i][j] : normal[j][i];
            EACH_LANE {
                column[i][lane] = entry[lane];
                entry[lane] = scaled[i][lane] = column[i][lane] * inverse[lane];
            }
        }
        for (int i = 0; i < K; i++)
            for (int k = i; k <= K; k++)
                if (i != j && k != j) EACH_LANE normal[i][k][lane] -= column[i][lane] * scaled[k][lane];
        EACH_LANE normal[j][j][lane] = -inverse[lane];
    }
}

/* Take the next step. `settled` marks the problems that have converged with it. */
static void advance(Descent *restrict d, Sums *restrict sums) {
    Lanes gradient[K + 1], gain, noise, descends, largest_share, worst_fault;
    const double *cost = sums->normal[K][K];
    EACH_LANE gain[lane] = largest_share[lane] = worst_fault[lane] = 0, noise[lane] = sums->magnitude[lane];
    for (int j = 0; j < K; j++) EACH_LANE {
        gradient[j][lane] = sums->normal[j][K][lane];
        d->diagonal[j][lane] = sums->normal[j][j][lane];
        noise[lane] += d->diagonal[j][lane] * d->unknowns[j][lane] * d->unknowns[j][lane];
    }
    sweep(sums->normal, d->diagonal);
    EACH_LANE {
        noise[lane] *= SQUARED_EPSILON;
        const double rise = cost[lane] - d->cost[lane] * (1 + 1e-9) - 10 * noise[lane] - sums->drift[lane];
        descends[lane] = (rise <= 0) | (rise * rise < 100 * cost[lane] * noise[lane]) ? 1.0 : 0.0;
    }
    for (int j = 0; j < K; j++) EACH_LANE {
        const double full = -sums->normal[j][K][lane], variance = -sums->normal[j][j][lane];
        d->step[j][lane] = descends[lane] != 0 ? full : 0.5 * d->step[j][lane];
        const double value = d->unknowns[j][lane] + (descends[lane] != 0 ? full : -d->step[j][lane]);
        d->unknowns[j][lane] = value;
        gain[lane] += full * gradient[j][lane];
        const double inflation = d->diagonal[j][lane] * variance, share = variance / (value * value);
        const int exact = (inflation < 1e4) | (SQUARED_EPSILON * inflation * share * cost[lane] < 1e-16);
        worst_fault[lane] = exact & (inflation > 0.5) & (inflation < FAST_INFLATION) ? worst_fault[lane] : 1.0;
        largest_share[lane] = share > largest_share[lane] ? share : largest_share[lane];
    }
    EACH_LANE {
        const double size = fabs(gain[lane]) + sums->drift[lane], redundancy = sums->equations[lane] - K;
        const double pvv = cost[lane] > fabs(gain[lane]) ? cost[lane] - fabs(gain[lane]) : 0.0;
        const double variance = pvv / (redundancy > 1 ? redundancy : 1.0), rate = size / d->size[lane];
        const double rest = size * rate * (rate < 0.01 ? 1.25 : 100.0);
        const int near = (rate < 0.8) & (rest <= 1e-8 * variance) & ((rate < 1e-6) | (size <= 1e-10 * variance));
        const int small = (rest <= 1e-14 * variance) | (rest * largest_share[lane] <= 1e-14);
        const int settled = (descends[lane] != 0) & ((size <= 1e-16 * variance) | (size <= 4 * noise[lane]) | (near & small));
        const int sound = (worst_fault[lane] == 0) & (redundancy >= 0) & (sums->equations[lane] > 0);
        d->halvings[lane] += 1 - descends[lane];
        const int lost = (d->halvings[lane] > FAST_HALVINGS) | !((descends[lane] != 0 ? size : d->cost[lane]) < HUGE_VAL);
        d->settled[lane] = (settled & sound ? 1.0 : 0.0) * d->running[lane];
        d->running[lane] = settled | lost ? 0.0 : d->running[lane];
        d->pvv[lane] = pvv;
        d->cost[lane] = descends[lane] != 0 ? cost[lane] : d->cost[lane];
        d->size[lane] = descends[lane] != 0 ? size : 0.0;
    }
}

static void store(const Descent *d, const Sums *sums, int lane, int iteration, int64_t problem, const Results *results) {
    double *cofactors = results->cofactors + problem * K * K;
    for (int i = 0; i < K; i++) {
        results->unknowns[i * results->problems + problem] = d->unknowns[i][lane];
        for (int j = i; j < K; j++) cofactors[i * K + j] = cofactors[j * K + i] = -sums->normal[i][j][lane];
    }
    results->pvv[problem] = d->pvv[lane];
    results->redundancy[problem] = (int64_t)sums->equations[lane] - K;
    results->iterations[problem] = iteration;
    results->converged[problem] = 1;
}

/* Transpose LANES problems' data into `work`. Spare lanes repeat the last problem. */
static void load_block(const Column *columns, const int64_t *rows, int64_t first, int used, Lanes *work) {
    for (int t = 0; t < TABLE_COUNT; columns += TABLES[t++].inputs) {
        const Table *table = &TABLES[t];
        Lanes copies[table->inputs + 1];
        const double *inputs[table->inputs + 1];
        for (int64_t row = 0; row < rows[t]; row++, work += table->kept + table->curved) {
            for (int c = 0; c < table->inputs; c++) {
                const int64_t stride = columns[c].problem_stride;
                const double *source = columns[c].values + first * stride + row * columns[c].row_stride;
                if (used == LANES) for (int lane = 0; lane < LANES; lane++) copies[c][lane] = source[lane * stride];
                else for (int lane = 0; lane < LANES; lane++) copies[c][lane] = source[(lane < used ? lane : used - 1) * stride];
                inputs[c] = copies[c];
            }
            table->from_data(inputs, work);
            memset(work + table->kept, 0, table->curved * sizeof(Lanes));
        }
    }
}

static void sum_block(const int64_t *rows, Lanes *unknowns, Lanes *work, Sums *sums) {
    memset(sums, 0, sizeof *sums);
    for (int t = 0; t < TABLE_COUNT; t++) {
        const Table *table = &TABLES[t];
        Lanes shared[table->shared + 1];
        table->from_unknowns(unknowns, shared);
        for (int64_t row = 0; row < rows[t]; row++, work += table->kept + table->curved)
            table->accumulate(work, shared, work + table->kept, sums);
    }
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
    Sums sums;
    for (int64_t first = start; first < stop; first += LANES) {
        const int used = stop - first < LANES ? (int)(stop - first) : LANES;
        load_block(columns, rows, first, used, (Lanes *)work);
        for (int j = 0; j < K; j++)
            for (int lane = 0; lane < LANES; lane++) {
                d.unknowns[j][lane] = results->unknowns[j * results->problems + first + (lane < used ? lane : 0)];
                d.step[j][lane] = 0;
            }
        EACH_LANE d.cost[lane] = HUGE_VAL, d.size[lane] = d.halvings[lane] = 0, d.running[lane] = lane < used;
        for (int iteration = 1, running = 1; running && iteration <= FAST_ITERATIONS; iteration++) {
            sum_block(rows, d.unknowns, (Lanes *)work, &sums);
            advance(&d, &sums);
            running = 0;
            for (int lane = 0; lane < used; lane++) {
                if (d.settled[lane] != 0) store(&d, &sums, lane, iteration, first + lane, results);
                running |= d.running[lane] != 0;
            }
        }
    }
}
