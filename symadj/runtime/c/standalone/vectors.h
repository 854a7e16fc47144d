/* Vectors, and matrices stored row by row. */

static void fill(double *vector, size_t length, double value) {
    for (size_t i = 0; i < length; i++) vector[i] = value;
}

static void copy(double *target, const double *source, size_t length) {
    for (size_t i = 0; i < length; i++) target[i] = source[i];
}

static void rescale(double *vector, size_t length, double factor) {
    for (size_t i = 0; i < length; i++) vector[i] *= factor;
}

static void add_multiple(double *target, double factor, const double *source, size_t length) {
    if (factor == 0) return;
    for (size_t i = 0; i < length; i++) target[i] += factor * source[i];
}

static void exchange(double *a, double *b, size_t length) {
    for (size_t i = 0; i < length; i++) {
        const double kept = a[i];
        a[i] = b[i];
        b[i] = kept;
    }
}

static double dot(const double *a, const double *b, size_t length) {
    double total = 0;
    for (size_t i = 0; i < length; i++) total += a[i] * b[i];
    return total;
}

static double square(double x) { return x * x; }

static double weighted_length(const double *vector, const double *weights, size_t length) {
    double total = 0;
    for (size_t i = 0; i < length; i++) total += square(vector[i] * weights[i]);
    return sqrt(total);
}

/* Add a product to a sum that is kept as a rounded part and its error, by Knuth's exact sum. */
static void add_exactly(double *sum, double *error, double a, double b) {
    const double product = a * b, total = *sum + product, share = total - *sum;
    *error += (*sum - (total - share)) + (product - share) + fma(a, b, -product);
    *sum = total;
}

/* Replace the lower triangle by its Cholesky factor, and clear the upper. False unless it is positive definite. */
static bool cholesky(double *matrix, size_t size) {
    for (size_t i = 0; i < size; i++) {
        double *row = matrix + i * size;
        for (size_t j = 0; j < i; j++) row[j] = (row[j] - dot(row, matrix + j * size, j)) / matrix[j * size + j];
        const double pivot = row[i] - dot(row, row, i);
        if (!(pivot > 1e-14 * row[i])) return false;
        row[i] = sqrt(pivot);
        fill(row + i + 1, size - i - 1, 0);
    }
    return true;
}

/* One column of the inverse of a lower triangle. */
static void inverse_column(const double *lower, size_t size, size_t column, double *target) {
    fill(target, column, 0);
    for (size_t i = column; i < size; i++) {
        const double *row = lower + i * size;
        target[i] = ((i == column) - dot(row + column, target + column, i - column)) / row[i];
    }
}

/* Take one more row into the upper triangle R of a QR factorization, by Givens's rotations. The row is used up. */
static void rotate_in(double *triangle, double *row, size_t size) {
    for (size_t j = 0; j < size; j++) {
        if (fabs(row[j]) < 1e-150) continue; /* its square would underflow */
        double *upper = triangle + j * size;
        const double length = sqrt(square(upper[j]) + square(row[j]));
        const double cosine = upper[j] / length, sine = row[j] / length;
        upper[j] = length;
        for (size_t k = j + 1; k < size; k++) {
            const double above = upper[k];
            upper[k] = cosine * above + sine * row[k];
            row[k] = cosine * row[k] - sine * above;
        }
    }
}

/* Combine `count` vectors so that their images under some linear map become orthonormal: Gram and Schmidt's method,
   longest first. Returns the rank. The vectors after it have images no longer than the tolerance. */
static size_t orthonormalize(double *vectors, size_t length, double *images, size_t image_length, size_t count,
                             double tolerance) {
    for (size_t rank = 0; rank < count; rank++) {
        double *vector = vectors + rank * length, *image = images + rank * image_length;
        double longest = 0;
        size_t pivot = rank;
        for (size_t i = rank; i < count; i++) {
            const double squares = dot(images + i * image_length, images + i * image_length, image_length);
            if (squares > longest) {
                longest = squares;
                pivot = i;
            }
        }
        longest = sqrt(longest);
        if (!(longest > tolerance)) return rank;
        exchange(vector, vectors + pivot * length, length);
        exchange(image, images + pivot * image_length, image_length);
        rescale(vector, length, 1 / longest);
        rescale(image, image_length, 1 / longest);
        for (size_t i = rank + 1; i < count; i++) {
            const double along = dot(image, images + i * image_length, image_length);
            add_multiple(images + i * image_length, -along, image, image_length);
            add_multiple(vectors + i * length, -along, vector, length);
        }
    }
    return count;
}
