/* Of the minima that the equations' symmetries make equal, choose the one on the side of the approximate values. */

static double turns_off(const Problem *p, size_t j, double value, double period) {
    const double periods = (value - p->approximate[j]) / period;
    return fabs(periods - rint(periods));
}

static int side_of(double x) { return (x > 0) - (x < 0); }

static double image_in_row(const Problem *p, const Image *image, size_t row) {
    double value = image->shift;
    for (int i = 0; i < image->sources.count; i++) {
        const int q = image->sources.items[i];
        value += image->factors[i] * p->estimate[p->first[q] + (QUANTITIES[q].table ? row : 0)];
    }
    return value;
}

/* Put the image of one row, or of all for NOWHERE, into `trial` if it is on the start's side. Leading unknowns keep
   their signs. If they start from 0, an angle stays near its start, or else they are positive. */
static bool take_image(Problem *p, const Symmetry *symmetry, size_t only_row) {
    double votes = 0, nearness = 0, signs = 0;
    bool has_angle = false;
    for (int writes = 0; writes < 2; writes++) {
        for (const Image *image = symmetry->images; image < symmetry->images + symmetry->count; image++) {
            const Quantity *unknown = &QUANTITIES[image->quantity];
            const size_t end = only_row == NOWHERE ? p->rows[unknown->table] : only_row + 1;
            for (size_t row = only_row == NOWHERE ? 0 : only_row; row < end; row++) {
                const size_t j = p->first[image->quantity] + row;
                const double now = p->estimate[j], then = image_in_row(p, image, row);
                if (p->is_fixed[j] != 0 && then != now) return false;
                if (p->is_free[j] == 0) continue;
                if (writes) p->trial[j] = then;
                votes += image->leads * side_of(now) * side_of(p->approximate[j]);
                signs += image->leads * side_of(now);
                if (image->shift == 0 || unknown->period == 0) continue;
                has_angle = true;
                nearness += turns_off(p, j, then, unknown->period) - turns_off(p, j, now, unknown->period);
            }
        }
        if (!writes && !((votes != 0 ? votes : has_angle ? nearness : signs) < 0)) return false;
    }
    return true;
}

/* A symmetry of the equations' form can fail on the data, as that of one row does within a sum. */
static bool fits_as_well(Problem *p, double noise) {
    double cost;
    const double allowed = 1e-7 * sqrt(p->pvv) + 1e3 * noise;
    if (pass_over_rows(p, p->trial, false, &cost, p->trial_misclosures)) return false;
    return sqrt(cost) <= sqrt(p->pvv) + allowed &&
           scaled_misclosure(p, p->trial_misclosures) <= scaled_misclosure(p, p->misclosures) + allowed;
}

/* Returns whether the estimate has moved. */
static bool move_to_starting_side(Problem *p, double noise) {
    bool has_moved = false;
    for (const Symmetry *symmetry = SYMMETRIES; symmetry < SYMMETRIES + SYMMETRY_COUNT; symmetry++) {
        const int table = QUANTITIES[symmetry->images->quantity].table;
        bool is_by_row = true, has_image = false;
        for (int i = 0; i < symmetry->count; i++) is_by_row &= QUANTITIES[symmetry->images[i].quantity].table == table;
        copy(p->trial, p->estimate, p->size);
        for (size_t row = 0; row < (is_by_row ? p->rows[table] : 1); row++)
            has_image |= take_image(p, symmetry, is_by_row ? row : NOWHERE);
        if (!has_image || !fits_as_well(p, noise)) continue;
        copy(p->estimate, p->trial, p->size);
        has_moved = true;
    }
    return has_moved;
}
