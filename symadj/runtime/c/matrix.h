/* The dense matrix of a small network, inverted by the sweep operator. It is `Sweeps` of array_matrix.py in C. */

enum { OFFSET, DATUM, DIAGONAL, NOWHERE, ABSOLUTE };
typedef struct { int64_t soft, unknown, size; } Edges; /* where the places of each kind end */
typedef struct { Lanes *cells, *gross, *column, *diagonal, *is_free, *motions, *measure; int64_t size; } Matrix;

#define CELL(i, j) m.cells[(i) * m.size + (j)]
#define LOWER(i, j) (*((i) > (j) ? &CELL(i, j) : &CELL(j, i)))
#define EACH_PLACE(i) for (int64_t i = ABSOLUTE; i < m.size; i++)
#define EACH_UNKNOWN(i) for (int64_t i = edges.soft; i < edges.unknown; i++)

INLINED int64_t room_of_matrix(Edges edges) { return edges.size * (2 * edges.size + 5); }
INLINED int in_any_lane(Truths truth) { return !in_every_lane(~truth); }

/* Until the sweeps are over, only the lower triangle is kept. */
static void subtract_outer(Matrix m, Lanes factor) {
    EACH_PLACE(i) {
        const Lanes multiple = m.column[i] * factor;
        for (int64_t j = ABSOLUTE; j <= i; j++) CELL(i, j) -= multiple * m.column[j];
    }
}

static void sweep(Matrix m, int64_t k, Truths wanted) {
    EACH_PLACE(i) m.column[i] = LOWER(i, k);
    const Lanes inverse = pick(wanted, 1 / m.column[k], all(0));
    subtract_outer(m, inverse);
    EACH_PLACE(i) LOWER(i, k) = pick(wanted, (i == k ? all(-1) : m.column[i]) * inverse, m.column[i]);
}

/* Returns the largest ratio of a pivot before and after its losses. */
static Lanes sweep_all(Matrix m, int64_t first, int64_t stop) {
    Lanes inflation = all(1);
    clear(m.gross, m.size);
    for (int64_t k = first; k < stop; k++) {
        for (int64_t i = k; i < stop; i++) m.gross[i] = lanes_max(m.gross[i], lanes_abs(CELL(i, i)));
        inflation = lanes_max(inflation, CORRELATE_MARGIN * m.gross[k] / lanes_abs(CELL(k, k)));
        sweep(m, k, ~(Truths){0});
    }
    return inflation;
}

/* Constraints also join the rows, each with a weight to match. That changes no solution, and makes N regular. */
static void augment(Matrix m, Edges edges) {
    EACH_UNKNOWN(i) m.gross[i] = pick((Truths)(CELL(i, i) > 0), 1 / CELL(i, i), all(0));
    for (int64_t k = edges.unknown; k < m.size; k++) {
        Lanes length = all(0);
        EACH_PLACE(i) m.column[i] = i < edges.unknown ? CELL(k, i) : all(0);
        EACH_UNKNOWN(i) length += m.column[i] * m.column[i] * m.gross[i];
        subtract_outer(m, -1 / pick((Truths)(length > 0), length, all(1)));
    }
}

/* Moves the solution along one free motion to where the datum's offsets are least. False where there is no such place. */
static Truths settle_motion(Matrix m, Edges edges, int64_t k) {
    const Lanes *motion = m.motions + k * m.size;
    Lanes *shares = m.column, length = all(0), whole = all(0), held = all(0), own = all(0);
    EACH_UNKNOWN(i) {
        const Lanes square = motion[i] * motion[i];
        length += CELL(i, DATUM) * square, whole += m.diagonal[i] * square;
        held += pick((Truths)(CELL(i, DATUM) > 0), m.diagonal[i] * square, all(0));
    }
    const Lanes inverse = pick((Truths)m.is_free[k], 1 / length, all(0));
    clear(shares, m.size);
    EACH_UNKNOWN(i) {
        m.measure[i] = CELL(i, DATUM) * motion[i] * inverse;
        EACH_PLACE(j) shares[j] += m.measure[i] * CELL(i, j);
        shares[ABSOLUTE] += m.measure[i] * CELL(i, OFFSET);
    }
    EACH_UNKNOWN(i) own += m.measure[i] * shares[i];
    EACH_UNKNOWN(i) shares[i] -= motion[i] * own / 2;
    EACH_UNKNOWN(i) EACH_PLACE(j) CELL(i, j) -= motion[i] * shares[j], CELL(j, i) -= motion[i] * shares[j];
    for (int64_t later = k + 1; later < edges.unknown; later++) {
        Lanes *other = m.motions + later * m.size, share = all(0);
        EACH_UNKNOWN(i) share += m.measure[i] * other[i];
        EACH_UNKNOWN(i) other[i] -= share * motion[i];
    }
    return ~(Truths)m.is_free[k] | (Truths)(held > 1e-10 * whole);
}

static Truths settle_datum(Matrix m, Edges edges) {
    Truths is_held = ~(Truths){0};
    EACH_UNKNOWN(k) EACH_UNKNOWN(i) {
        const Lanes along = i == k ? all(1) : pick((Truths)m.is_free[i], all(0), CELL(k, i));
        m.motions[k * m.size + i] = pick((Truths)m.is_free[k], along, all(0));
    }
    EACH_UNKNOWN(k) EACH_PLACE(i) CELL(k, i) = CELL(i, k) = pick((Truths)m.is_free[k], all(0), CELL(k, i));
    EACH_UNKNOWN(k) if (in_any_lane((Truths)m.is_free[k])) is_held &= settle_motion(m, edges, k);
    return is_held;
}

static void invert(Lanes *room, Edges edges) {
    static const double rounds[] = {PIVOT_ROUNDS};
    const int64_t n = edges.size;
    Lanes *const spare = room + n * n;
    const Matrix m = {room, spare, spare + n, spare + 2 * n, spare + 3 * n, spare + 5 * n, spare + 4 * n, n};
    EACH_PLACE(i) for (int64_t j = 0; j <= i; j++) CELL(i, j) += CELL(j, i);
    Lanes inflation = sweep_all(m, ABSOLUTE + 1, edges.soft), defect = all(0);
    const Lanes cost = CELL(ABSOLUTE, ABSOLUTE);
    augment(m, edges);
    EACH_UNKNOWN(k) m.diagonal[k] = CELL(k, k), m.is_free[k] = (Lanes)~(Truths){0};
    for (size_t round = 0; round < sizeof rounds / sizeof *rounds; round++) {
        EACH_UNKNOWN(k) {
            const Truths wanted = (Truths)m.is_free[k] & (Truths)(CELL(k, k) > rounds[round] * m.diagonal[k]);
            if (in_any_lane(wanted)) sweep(m, k, wanted);
            m.is_free[k] = pick(wanted, all(0), m.is_free[k]);
        }
    }
    Truths is_sound = ~(Truths){0};
    EACH_UNKNOWN(k) {
        is_sound &= ~(Truths)m.is_free[k] | (Truths)(lanes_abs(CELL(k, k)) < FREE_PIVOT * m.diagonal[k]);
        defect += pick((Truths)m.is_free[k], all(1), all(0));
    }
    inflation = lanes_max(inflation, sweep_all(m, edges.unknown, n));
    const Lanes pvv = CELL(ABSOLUTE, ABSOLUTE);
    EACH_PLACE(i) for (int64_t j = ABSOLUTE; j <= i; j++) CELL(j, i) = CELL(i, j) = -CELL(i, j);
    if (in_any_lane((Truths)(defect > 0))) is_sound &= settle_datum(m, edges);
    EACH_UNKNOWN(k) inflation = lanes_max(inflation, lanes_abs(m.diagonal[k] * CELL(k, k)));
    clear(m.cells, ABSOLUTE * n);
    EACH_PLACE(i) clear(&CELL(i, 0), ABSOLUTE);
    EACH_UNKNOWN(k) CELL(k, DIAGONAL) = m.diagonal[k];
    CELL(ABSOLUTE, OFFSET) = cost, CELL(ABSOLUTE, DATUM) = defect, CELL(ABSOLUTE, ABSOLUTE) = pvv;
    CELL(ABSOLUTE, DIAGONAL) = pick(is_sound, inflation, all(INFINITY));
}
