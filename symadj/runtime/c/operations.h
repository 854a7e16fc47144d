/* The operations of kernels that libm lacks. None has a branch, so loops over them vectorize. */

#define HALF_TURN 3.141592653589793

static inline double sign_of(double x) { return x > 0 ? 1.0 : x < 0 ? -1.0 : x; }
static inline double wrap_angle(double x) { return x - 2 * HALF_TURN * rint(x * (1 / (2 * HALF_TURN))); }
static inline double is_zero(double x) { return x == 0 ? 1.0 : 0.0; }
