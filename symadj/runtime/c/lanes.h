/* Fused kernels work on LANES values side by side: the problems of a batch, or consecutive rows of one problem. */

#define LANES 16
#define EACH_LANE _Pragma("omp simd") for (int lane = 0; lane < LANES; lane++)

typedef double Lanes[LANES];

/* One pass over the rows: the upper triangle of [J r]'[J r], and what tells when to stop. */
typedef struct {
    Lanes normal[UNKNOWNS + 1][UNKNOWNS + 1], equations, magnitude, drift;
} Sums;

/* A table's kernel in its three stages, with the number of values that each takes or leaves. */
typedef struct {
    int inputs, kept, shared, curved;
    void (*from_data)(const double *const *inputs, Lanes *kept);
    void (*from_unknowns)(Lanes *unknowns, Lanes *shared);
    void (*accumulate)(Lanes *kept, Lanes *shared, Lanes *corrections, Sums *sums);
} Table;
