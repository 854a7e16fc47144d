/* Descend along a kink, such as abs, min and max make, across which plain steps hop to and fro. This is a bundle
   method. Each linearization near the estimate gives a plane under [pvv]; the step makes the highest of these planes
   least, plus the curvature J'J. With planes from both sides it ends on the kink. */

#define MOST_KINK_TRIALS 500
/* In standard errors: the last step, and how far off its planes are taken. */
#define KINK_TOLERANCE 1e-5

/* The planes' slopes are in `planes`, each as F times half the gradient, so that lengths are plain. */
typedef struct {
    int count;
    double cost, heights[MOST_PLANES];
} Bundle;

/* Add the present linear problem as a plane, seen from the estimate. It was formed `change` away from there. */
static void add_plane(Problem *p, Bundle *bundle) {
    double *back = p->closing, *plane = p->planes + (size_t)bundle->count * p->size;
    for (size_t j = 0; j < p->size; j++) back[j] = -p->change[j];
    bundle->heights[bundle->count++] = -fabs(p->cost - bundle->cost - gain_of(p, back));
    find_slope(p, back, true);
    project(p, p->slope, plane);
}

static double height_after(const Problem *p, const Bundle *bundle, int plane, const double *move) {
    return bundle->heights[plane] + 2 * dot(p->planes + (size_t)plane * p->size, move, p->rank);
}

/* The best move is minus a weighted mean of the slopes. Weight goes from the lowest plane to the highest in turn. */
static void find_bundle_move(const Problem *p, const Bundle *bundle, double *move) {
    double weights[MOST_PLANES] = {1};
    for (size_t k = 0; k < p->rank; k++) move[k] = -p->planes[k];
    for (int round = 0; round < 2000; round++) {
        double heights[MOST_PLANES], apart = 0;
        int high = 0, low = -1;
        for (int i = 0; i < bundle->count; i++) {
            heights[i] = height_after(p, bundle, i, move);
            if (heights[i] > heights[high]) high = i;
            if (weights[i] > 0 && (low < 0 || heights[i] < heights[low])) low = i;
        }
        if (low < 0 || !(heights[high] - heights[low] > 1e-3 * dot(move, move, p->rank))) return;
        const double *gains = p->planes + (size_t)high * p->size, *loses = p->planes + (size_t)low * p->size;
        for (size_t k = 0; k < p->rank; k++) apart += square(gains[k] - loses[k]);
        const double share = fmin(weights[low], (heights[high] - heights[low]) / (2 * apart));
        weights[high] += share;
        weights[low] -= share;
        for (size_t k = 0; k < p->rank; k++) move[k] -= share * (gains[k] - loses[k]);
    }
}

/* Linearize at the estimate plus the change, with the constraints closed again. That point is left in `trial`. */
static Status reach(Problem *p) {
    for (size_t j = 0; j < p->size; j++) p->trial[j] = p->estimate[j] + p->change[j];
    Status status = linearize(p, p->trial);
    for (int round = 0; round < 4 && p->kept && !status; round++) {
        solve(p, p->misclosures, false, p->closing);
        add_multiple(p->trial, 1, p->closing, p->size);
        status = linearize(p, p->trial);
    }
    return status;
}

/* Make the point that was reached the estimate, with its own plane alone. */
static void restart_bundle(Problem *p, Bundle *bundle) {
    copy(p->estimate, p->trial, p->size);
    factorize(p, DEPENDENCE_TOLERANCE);
    fill(p->change, p->size, 0);
    bundle->count = 0;
    bundle->cost = p->cost;
    add_plane(p, bundle);
}

/* From a factorized estimate to the minimum, where no step is left to take. False if it is not found. */
static bool descend_along_kink(Problem *p, double unit_error, double noise) {
    double *move = p->projected, radius = 0.1 * unit_error;
    Bundle bundle;
    fill(p->change, p->size, 0);
    if (reach(p)) return false;
    restart_bundle(p, &bundle);
    const double tolerance = fmax(fmax(KINK_TOLERANCE * unit_error, 1e-6 * sqrt(p->cost)), 100 * noise);
    for (int trial = 0; trial < MOST_KINK_TRIALS && radius > 0.01 * tolerance; trial++) {
        find_bundle_move(p, &bundle, move);
        double length = sqrt(dot(move, move, p->rank)), predicted = HUGE_VAL;
        if (length <= tolerance && radius <= 10 * tolerance) {
            fill(p->step, p->size, 0);
            p->pvv = bundle.cost;
            return !linearize(p, p->estimate) && scaled_misclosure(p, p->misclosures) <= 1e-4 * unit_error;
        }
        if (length < 0.01 * radius) { /* planes from so far off are too rough for this step */
            radius = fmax(10 * length, tolerance);
            bundle.count = 1;
            continue;
        }
        rescale(move, p->rank, fmin(1, radius / length));
        length = fmin(length, radius);
        for (int i = 0; i < bundle.count; i++)
            predicted = fmin(predicted, -height_after(p, &bundle, i, move) - square(length));
        unproject(p, move, p->change);
        const bool is_defined = !reach(p);
        if (is_defined && predicted > 0 && bundle.cost - p->cost > 0.25 * predicted) {
            restart_bundle(p, &bundle);
            radius = fmax(3 * length, tolerance);
            continue;
        }
        if (is_defined && bundle.count < MOST_PLANES) {
            add_plane(p, &bundle);
            if (height_after(p, &bundle, bundle.count - 1, move) + square(length) > -0.5 * predicted) continue;
        }
        radius = length / 4;
        bundle.count = 1;
    }
    return false;
}
