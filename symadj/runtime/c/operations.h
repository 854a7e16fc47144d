/* The operations of kernels that libm lacks. None has a branch, so loops over them vectorize. Masks are 0 or 1. */

#define HALF_TURN 3.141592653589793

static inline double sign_of(double x) { return x > 0 ? 1.0 : x < 0 ? -1.0 : x; }
static inline double wrap_angle(double x) { return x - 2 * HALF_TURN * rint(x * (1 / (2 * HALF_TURN))); }
static inline double is_zero(double x) { return x == 0 ? 1.0 : 0.0; }
static inline double is_measured(double x) { return x == x ? 1.0 : 0.0; }
static inline double only_where(double mask, double x, double otherwise) { return mask != 0 ? x : otherwise; }
static inline double if_positive(double test, double x) { return (test > 0) & (test < HUGE_VAL) ? x : (double)NAN; }
