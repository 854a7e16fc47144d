/* A procedure works on LANES values side by side: the problems of a batch, or with ALONG_ROWS the consecutive rows of
   one problem, whose single values then stand in every lane. The printed code is the same for both. */

#if defined __AVX512F__
#define LANES 8
#define VECTOR_NAME(arguments, name) _ZGVeN8##arguments##_##name
#define ZIP_LOW 0, 8, 1, 9, 2, 10, 3, 11
#define ZIP_HIGH 4, 12, 5, 13, 6, 14, 7, 15
#define EVERY_LANE(f) f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)
#elif defined __AVX2__
#define LANES 4
#define VECTOR_NAME(arguments, name) _ZGVdN4##arguments##_##name
#define ZIP_LOW 0, 4, 1, 5
#define ZIP_HIGH 2, 6, 3, 7
#define EVERY_LANE(f) f(0), f(1), f(2), f(3)
#else
#define LANES 2
#if defined __x86_64__
#define VECTOR_NAME(arguments, name) _ZGVbN2##arguments##_##name
#endif
#define ZIP_LOW 0, 2
#define ZIP_HIGH 1, 3
#define EVERY_LANE(f) f(0), f(1)
#endif

typedef double Lanes __attribute__((vector_size(8 * LANES)));
typedef int64_t Truths __attribute__((vector_size(8 * LANES)));
typedef double LooseLanes __attribute__((vector_size(8 * LANES), may_alias, aligned(8)));

#define INLINED static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define EACH_LANE for (int lane = 0; lane < LANES; lane++)
#define SAME(lane) (lane)
#ifdef __clang__
#define SHUFFLED(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLED(a, b, ...) __builtin_shuffle(a, b, (Truths){__VA_ARGS__})
#endif

INLINED Lanes all(double x) { return x - (Lanes){0}; }
INLINED Lanes pick(Truths truth, Lanes a, Lanes b) { return (Lanes)((truth & (Truths)a) | (~truth & (Truths)b)); }
INLINED Lanes lanes_abs(Lanes x) { return (Lanes)((Truths)x & INT64_MAX); }
INLINED Lanes lanes_max(Lanes a, Lanes b) { return pick((Truths)(a > b) | (Truths)(a != a), a, b); }
INLINED Lanes lanes_min(Lanes a, Lanes b) { return pick((Truths)(a < b) | (Truths)(a != a), a, b); }
INLINED Truths is_measured(Lanes x) { return (Truths)(x == x); }
INLINED Truths is_finite(Lanes x) { return (Truths)(lanes_abs(x) < all(INFINITY)); }

INLINED Lanes lanes_sqrt(Lanes x) {
#if LANES > 2
    __asm__("vsqrtpd %1, %0" : "=v"(x) : "v"(x));
#else
    EACH_LANE x[lane] = __builtin_sqrt(x[lane]);
#endif
    return x;
}

#define HALF_AWAY(lane) ((lane) ^ LANES / 2)
#define QUARTER_AWAY(lane) ((lane) ^ LANES / 4)
#define EIGHTH_AWAY(lane) ((lane) ^ LANES / 8)
/* Joins all lanes of x, and leaves the same bits in each. */
#define JOIN_LANES(x, join)                                                                                            \
    x = join(x, SHUFFLED(x, x, EVERY_LANE(HALF_AWAY)));                                                                \
    if (LANES > 2) x = join(x, SHUFFLED(x, x, EVERY_LANE(QUARTER_AWAY)));                                              \
    if (LANES > 4) x = join(x, SHUFFLED(x, x, EVERY_LANE(EIGHTH_AWAY)))
#define PLUS(a, b) ((a) + (b))
#define AND(a, b) ((a) & (b))

INLINED int in_every_lane(Truths truth) {
    JOIN_LANES(truth, AND);
    return truth[0] != 0;
}

/* The call's own figures, as `NativeProcedure` lays them out. Strides count doubles. */
typedef struct { int64_t first, stop, count, width; } Batch;
typedef struct { int64_t address, problem_stride, row_stride; } Source;

INLINED const double *cells_of(Source source, const char *base, int64_t problem) {
    return (const double *)((uintptr_t)base + source.address) + problem * source.problem_stride;
}

INLINED Lanes *claim(Lanes **space, int64_t length) { return (*space += length) - length; }
INLINED void clear(Lanes *column, int64_t length) { for (int64_t i = 0; i < length; i++) column[i] = all(0); }

#if ALONG_ROWS

#define PROBLEMS_AT_A_TIME 1
/* Lanes past the last row repeat it, so that they need to be kept out of sums alone. */
typedef struct { const double *cells; int64_t whole; Lanes last; } Fetched;

INLINED int64_t length_of(int64_t rows) { return (rows + LANES - 1) / LANES; }
INLINED int64_t room_to_fetch(int64_t rows) { return 0; }
INLINED int64_t room_of_output(Batch batch, int64_t rows) { return batch.count * ((rows + 7) & -8); }
INLINED Lanes single(Source source, const char *base, Batch batch, int64_t problem) {
    return all(*cells_of(source, base, problem));
}

INLINED Fetched fetch(Lanes *room, Source source, const char *base, Batch batch, int64_t problem, int64_t rows) {
    Fetched column = {cells_of(source, base, problem), source.row_stride ? rows / LANES : 0};
    const int64_t first = column.whole * LANES;
    EACH_LANE column.last[lane] = column.cells[(first + lane < rows ? first + lane : rows - 1) * source.row_stride];
    return column;
}

/* The processor's own look-ahead falls behind where a loop also reads by key. */
INLINED void fetch_ahead(const void *cells, int64_t i) {
    __builtin_prefetch((const void *)((uintptr_t)cells + i * sizeof(Lanes) + 2048));
}

INLINED Lanes at(const Fetched *column, int64_t i) {
    fetch_ahead(column->cells, i);
    return *(const LooseLanes *)(i < column->whole ? column->cells + i * LANES : (const double *)&column->last);
}

INLINED Truths live_lanes(int64_t i, int64_t rows) { return (Truths)((Truths){EVERY_LANE(SAME)} < rows - i * LANES); }
INLINED Lanes counted(Truths live, Lanes x) { return (Lanes)(live & (Truths)x); }
INLINED Lanes final_sum(Lanes x) { JOIN_LANES(x, PLUS); return x; }
INLINED Lanes final_most(Lanes x) { JOIN_LANES(x, lanes_max); return x; }
INLINED Lanes final_least(Lanes x) { JOIN_LANES(x, lanes_min); return x; }

#define ONE_BACK(lane) ((lane) < 1 ? LANES : (lane) - 1)
#define TWO_BACK(lane) ((lane) < 2 ? LANES : (lane) - 2)
#define FOUR_BACK(lane) ((lane) < 4 ? LANES : (lane) - 4)
#define LAST(lane) (LANES - 1)
INLINED Lanes running(Lanes *so_far, Lanes x) {
    x += SHUFFLED(x, all(0), EVERY_LANE(ONE_BACK));
    if (LANES > 2) x += SHUFFLED(x, all(0), EVERY_LANE(TWO_BACK));
    if (LANES > 4) x += SHUFFLED(x, all(0), EVERY_LANE(FOUR_BACK));
    x += *so_far;
    *so_far = SHUFFLED(x, x, EVERY_LANE(LAST));
    return x;
}

/* Where rows come group by group, the lanes mostly hold the end of one and the start of the next. */
INLINED Truths like_lane(const int64_t *keys, int lane) { return (Truths)((Truths)*(const LooseLanes *)keys == keys[lane]); }
INLINED int has_two_keys(const int64_t *keys) { return in_every_lane(like_lane(keys, 0) | like_lane(keys, LANES - 1)); }

INLINED Lanes gather_one(const void *column, int64_t row) { return all(((const double *)column)[row]); }
INLINED Lanes gather(const void *column, const int64_t *route, int64_t i, int64_t rows) {
    const int64_t *const keys = route + i * LANES, left = rows - i * LANES;
    fetch_ahead(keys, 0);
#define GATHERED(lane) ((const double *)column)[keys[lane]]
#define GATHERED_AT_THE_END(lane) GATHERED(lane < left ? lane : left - 1)
    if (left < LANES) return (Lanes){EVERY_LANE(GATHERED_AT_THE_END)};
    if (!has_two_keys(keys)) return (Lanes){EVERY_LANE(GATHERED)};
    return pick(like_lane(keys, 0), all(GATHERED(0)), all(GATHERED(LANES - 1)));
}

INLINED void scatter_one(Lanes *column, int64_t row, Lanes x) { ((double *)column)[row] += x[0]; }
INLINED void scatter(Lanes *column, const int64_t *route, int64_t i, int64_t rows, Lanes x) {
    const int64_t *const keys = route + i * LANES, left = rows - i * LANES;
    fetch_ahead(keys, 0);
    if (left < LANES) {
        for (int lane = 0; lane < left; lane++) ((double *)column)[keys[lane]] += x[lane];
    } else if (has_two_keys(keys)) {
        const Truths first = like_lane(keys, 0);
        const int64_t one = keys[0], other = keys[LANES - 1];
        scatter_one(column, one, final_sum(counted(first, x)));
        if (other != one) scatter_one(column, other, final_sum(counted(~first, x)));
    } else {
        UNROLLED EACH_LANE ((double *)column)[keys[lane]] += x[lane];
    }
}

INLINED void repeat_last(Lanes *column, int64_t rows) {
    for (int64_t row = rows; row % LANES; row++) ((double *)column)[row] = ((double *)column)[rows - 1];
}

INLINED void renew(Lanes **column, Lanes **next, int64_t length, Truths done) {
    Lanes *const spare = *column;
    *column = *next, *next = spare;
}

INLINED void give_one(double *output, int64_t problem, Lanes x) { output[problem] = x[0]; }
INLINED void give(double *output, Batch batch, int64_t problem, int64_t i, int64_t rows, Lanes x) {
    *(LooseLanes *)(output + problem * ((rows + 7) & -8) + i * LANES) = x;
}

#else

#define PROBLEMS_AT_A_TIME LANES
/* Lanes past the last problem repeat it. */
typedef struct { const Lanes *cells; } Fetched;

INLINED int64_t length_of(int64_t rows) { return rows; }
INLINED int64_t room_to_fetch(int64_t rows) { return rows + LANES; }
INLINED int64_t room_of_output(Batch batch, int64_t rows) { return batch.width * rows; }

static Lanes strided(const double *cell, int64_t stride, int64_t problems) {
#define STRIDED(lane) cell[(lane < problems ? lane : problems - 1) * stride]
    return (Lanes){EVERY_LANE(STRIDED)};
}

INLINED Lanes single(Source source, const char *base, Batch batch, int64_t problem) {
    const double *cell = cells_of(source, base, problem);
    if (source.problem_stride == 1 && problem + LANES <= batch.count) return *(const LooseLanes *)cell;
    return strided(cell, source.problem_stride, batch.count - problem);
}

INLINED void transpose(Lanes *restrict into, const double *cells, int64_t stride) {
    Lanes now[LANES], next[LANES];
    UNROLLED EACH_LANE now[lane] = *(const LooseLanes *)(cells + lane * stride);
    UNROLLED for (int round = 1; round < LANES; round *= 2) {
        UNROLLED for (int i = 0; i < LANES / 2; i++) {
            next[2 * i] = SHUFFLED(now[i], now[i + LANES / 2], ZIP_LOW);
            next[2 * i + 1] = SHUFFLED(now[i], now[i + LANES / 2], ZIP_HIGH);
        }
        UNROLLED EACH_LANE now[lane] = next[lane];
    }
    UNROLLED EACH_LANE into[lane] = now[lane];
}

static Fetched fetch(Lanes *room, Source source, const char *base, Batch batch, int64_t problem, int64_t rows) {
    const double *cells = cells_of(source, base, problem);
    /* Whole squares read past a problem's last row, which is safe while more problems follow it in the array. */
    if (source.row_stride == 1 && source.problem_stride == rows && problem + 2 * LANES <= batch.count) {
        for (int64_t row = 0; row < rows; row += LANES) transpose(room + row, cells + row, rows);
        /* The next problems arrive while these are worked on. */
        for (int64_t cell = LANES * rows; rows <= 64 && cell < 2 * LANES * rows; cell += 8) __builtin_prefetch(cells + cell + LANES * rows);
    } else {
        for (int64_t row = 0; row < rows; row++) {
            room[row] = single(source, base, batch, problem);
            source.address += 8 * source.row_stride;
        }
    }
    return (Fetched){room};
}

INLINED Lanes at(const Fetched *column, int64_t i) { return column->cells[i]; }
INLINED Truths live_lanes(int64_t i, int64_t rows) { return ~(Truths){0}; }
INLINED Lanes counted(Truths live, Lanes x) { return x; }
INLINED Lanes final_sum(Lanes x) { return x; }
INLINED Lanes final_most(Lanes x) { return x; }
INLINED Lanes final_least(Lanes x) { return x; }
INLINED Lanes running(Lanes *so_far, Lanes x) { return *so_far += x; }
INLINED Lanes gather_one(const Lanes *column, int64_t row) { return column[row]; }
INLINED Lanes gather(const Lanes *column, const int64_t *route, int64_t i, int64_t rows) { return column[route[i]]; }
INLINED void scatter_one(Lanes *column, int64_t row, Lanes x) { column[row] += x; }
INLINED void scatter(Lanes *column, const int64_t *route, int64_t i, int64_t rows, Lanes x) { column[route[i]] += x; }
INLINED void repeat_last(Lanes *column, int64_t rows) {}

/* A problem that is done keeps its states, so each further pass gives it the same results again. */
INLINED void renew(Lanes **column, Lanes **next, int64_t length, Truths done) {
    for (int64_t i = 0; i < length; i++) (*column)[i] = pick(done, (*column)[i], (*next)[i]);
}

INLINED void give_one(double *output, int64_t problem, Lanes x) { *(LooseLanes *)(output + problem) = x; }
INLINED void give(double *output, Batch batch, int64_t problem, int64_t i, int64_t rows, Lanes x) {
    give_one(output + i * batch.width, problem, x);
}

#endif
