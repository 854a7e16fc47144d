/* The normal equations of a problem whose rows share only single unknowns. Every size is a constant, so the compiler
   unrolls the loops and keeps the sums in registers. Whatever is irregular makes a sum NaN, and ends the fast path. */

typedef struct {
    double normal[UNKNOWN_COUNT + 1][UNKNOWN_COUNT + 1]; /* the upper triangle of [J r]'[J r] */
    double magnitude;                                    /* the weighted squares of the measured values */
    double drift;                                        /* the weighted squared change in the corrections */
    long equations;
} Sums;

/* A block of constant size. It comes with [A F] in `rows`, B in `slopes`, and correlations below the diagonal. */
typedef struct {
    double rows[MOST_EQUATIONS][UNKNOWN_COUNT + 1], slopes[MOST_EQUATIONS][MOST_MEMBERS];
    double measured[MOST_MEMBERS], applied[MOST_MEMBERS], errors[MOST_MEMBERS];
    double correlations[MOST_MEMBERS][MOST_MEMBERS];
} SmallBlock;

/* Element by element: a block cleared as a whole would have to live in memory. */
INLINED void clear_sums(Sums *sums) {
    UNROLLED for (int j = 0; j <= UNKNOWN_COUNT; j++) {
        UNROLLED for (int k = j; k <= UNKNOWN_COUNT; k++) sums->normal[j][k] = 0;
    }
    sums->magnitude = sums->drift = 0;
    sums->equations = 0;
}

INLINED double cell_or(const double *column, size_t row, double otherwise) {
    return column && !isnan(column[row]) ? column[row] : otherwise;
}

/* Leave the correlations as their Cholesky factor, and multiply the slopes by it. */
INLINED void correlate_slopes(SmallBlock *block, int equations, int members) {
    UNROLLED for (int i = 0; i < members; i++) {
        double *row = block->correlations[i], pivot = 1;
        UNROLLED for (int j = 0; j < i; j++) {
            UNROLLED for (int k = 0; k < j; k++) row[j] -= row[k] * block->correlations[j][k];
            row[j] /= block->correlations[j][j];
            pivot -= row[j] * row[j];
        }
        row[i] = pivot > 1e-14 ? sqrt(pivot) : NO_NUMBER;
    }
    UNROLLED for (int e = 0; e < equations; e++) {
        double *slopes = block->slopes[e];
        UNROLLED for (int j = 0; j < members; j++) {
            slopes[j] *= block->correlations[j][j];
            UNROLLED for (int i = j + 1; i < members; i++) slopes[j] += slopes[i] * block->correlations[i][j];
        }
    }
}

/* Turn B L into U, and [A w] into [J r]. */
INLINED void whiten_rows(SmallBlock *block, int equations, int members) {
    UNROLLED for (int e = 0; e < equations; e++) {
        double *slopes = block->slopes[e], *row = block->rows[e], before = 0, after = 0;
        UNROLLED for (int i = 0; i < members; i++) before += slopes[i] * slopes[i];
        UNROLLED for (int k = 0; k < e; k++) {
            double along = 0;
            UNROLLED for (int i = 0; i < members; i++) along += slopes[i] * block->slopes[k][i];
            UNROLLED for (int i = 0; i < members; i++) slopes[i] -= along * block->slopes[k][i];
            UNROLLED for (int j = 0; j <= UNKNOWN_COUNT; j++) row[j] -= along * block->rows[k][j];
        }
        UNROLLED for (int i = 0; i < members; i++) after += slopes[i] * slopes[i];
        if (e && !(after > 1e-6 * before)) after = NO_NUMBER;
        const double inverse = 1 / (members == 1 ? fabs(slopes[0]) : sqrt(after));
        UNROLLED for (int i = 0; i < members; i++) slopes[i] *= inverse;
        UNROLLED for (int j = 0; j <= UNKNOWN_COUNT; j++) row[j] *= inverse;
    }
}

/* One step towards the foot point, with the unknowns held. */
INLINED void correct_members(Sums *sums, const SmallBlock *block, int equations, int members, bool correlated,
                             double *corrections) {
    double whitened[MOST_MEMBERS] = {0};
    UNROLLED for (int i = 0; i < members; i++) {
        UNROLLED for (int e = 0; e < equations; e++) whitened[i] -= block->slopes[e][i] * block->rows[e][UNKNOWN_COUNT];
        double correction = correlated ? 0 : whitened[i];
        UNROLLED for (int j = 0; j <= i; j++) {
            if (correlated) correction += block->correlations[i][j] * whitened[j];
        }
        sums->drift += square(correction - corrections[i] * (1 / block->errors[i]));
        corrections[i] = correction * block->errors[i];
    }
}

/* Only a curved group has `corrections`. */
INLINED void add_small_block(Sums *sums, SmallBlock *block, int equations, int members, bool correlated, bool curved,
                             double *corrections) {
    int missing = 0;
    UNROLLED for (int i = 0; i < members; i++) missing += isnan(block->measured[i]) != 0;
    if (missing == members || (missing && equations == 1 && !correlated)) return;
    UNROLLED for (int i = 0; i < members; i++) {
        const double error = block->errors[i];
        sums->magnitude += error > 1e-150 && error < 1e150 ? square(block->measured[i] * (1 / error)) : NO_NUMBER;
        UNROLLED for (int e = 0; e < equations; e++) {
            if (curved) block->rows[e][UNKNOWN_COUNT] -= block->slopes[e][i] * (block->applied[i] - block->measured[i]);
            block->slopes[e][i] *= error;
        }
    }
    if (correlated) correlate_slopes(block, equations, members);
    whiten_rows(block, equations, members);
    UNROLLED for (int e = 0; e < equations; e++) {
        const double *row = block->rows[e];
        UNROLLED for (int j = 0; j <= UNKNOWN_COUNT; j++) {
            UNROLLED for (int k = j; k <= UNKNOWN_COUNT; k++) sums->normal[j][k] += row[j] * row[k];
        }
    }
    sums->equations += equations;
    if (curved) correct_members(sums, block, equations, members, correlated, corrections);
}
