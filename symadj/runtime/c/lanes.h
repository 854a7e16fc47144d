/* Fused kernels work on LANES values side by side: the problems of a batch, or consecutive rows of one problem. */

#define LANES 16
#define DEPTH 4 /* rows in each lane whose products are added at a time, which spares loads and stores of the sums */
#define EACH_LANE _Pragma("omp simd") for (int lane = 0; lane < LANES; lane++)

typedef double Lanes[LANES] __attribute__((aligned(64)));

/* One pass over the rows: the upper triangle of [J r]'[J r], what tells when to stop, and the rows [C w]. */
typedef struct {
    Lanes normal[UNKNOWNS + 1][UNKNOWNS + 1], equations, magnitude, drift, constraints[CONSTRAINTS + 1][UNKNOWNS + 1];
} Sums;

/* A table's kernel in its stages, with the number of values that each takes or leaves. */
typedef struct {
    int inputs, kept, shared, curved, entries;
    void (*from_data)(const double *const *inputs, Lanes *kept, Sums *sums);
    void (*from_unknowns)(Lanes *unknowns, Lanes *shared);
    void (*weighted_rows)(Lanes *kept, Lanes *shared, Lanes *errors, Lanes *entries, Sums *sums);
    void (*add_products)(Lanes *entries, Sums *sums);
} Table;

/* A mask is a double with all its bits set, or none. Given `?:`, gcc moves calls into a branch and stops vectorizing. */
static inline uint64_t bits_of(double x) { uint64_t bits; memcpy(&bits, &x, sizeof bits); return bits; }
static inline double from_bits(uint64_t bits) { double x; memcpy(&x, &bits, sizeof x); return x; }
static inline double mask_of(int truth) { return from_bits(truth ? ~(uint64_t)0 : 0); }
static inline double both(double a, double b) { return from_bits(bits_of(a) & bits_of(b)); }
static inline double either(double a, double b) { return from_bits(bits_of(a) | bits_of(b)); }
static inline double contrary(double mask) { return from_bits(~bits_of(mask)); }
static inline double only_where(double mask, double x, double y) { return either(both(mask, x), both(contrary(mask), y)); }
static inline double is_measured(double x) { return mask_of(x == x); }
static inline double below(double a, double b) { return mask_of(a < b); }
static inline double at_most(double a, double b) { return mask_of(a <= b); }
static inline double larger(double a, double b) { return a > b ? a : b; }

/* The mask that is set is a NaN. */
static inline double if_positive(double test, double x) { return either(contrary(both(below(0, test), below(test, HUGE_VAL))), x); }
