#include "vectors.h"

#include <math.h>

/* Jacobi's method converges quadratically, in under ten sweeps. The limit is for matrices with NaN. */
#define MOST_SWEEPS 30
/* The square of the rounding error of a double. */
#define ROUNDING_SQUARED 1e-32

void project_out(Complex *vector, const Complex *rows, int64_t count, int64_t length) {
    for (const Complex *row = rows; row < rows + count * length; row += length)
        add_multiple(vector, -inner(row, vector, length), row, length);
}

/* Gram-Schmidt, repeated if it cancelled digits: twice is enough (Kahan and Parlett).
 * Gives false if the vector lay in the span of the rows. */
static bool make_orthonormal_to(Complex *vector, const Complex *rows, int64_t count, int64_t length) {
    double before = squared_norm(vector, length);
    for (int round = 0; round < 2; round++) {
        project_out(vector, rows, count, length);
        double after = count ? squared_norm(vector, length) : before;
        if (after > 0.01 * before && after > 1e-300) {
            scale_by(vector, 1 / sqrt(after), length);
            return true;
        }
        before = after;
    }
    return false;
}

void orthonormalise(Complex *rows, int64_t count, int64_t length) {
    for (int64_t i = 0; i < count; i++) {
        Complex *row = rows + i * length;
        /* A row that adds no direction is replaced by the first unit vector that does. */
        for (int64_t n = 0; !make_orthonormal_to(row, rows, i, length) && n <= i; n++) {
            memset(row, 0, (size_t)length * sizeof(Complex));
            row[n] = 1;
        }
    }
}

void rpidoa_orthonormalise(Complex *rows, int64_t windows, int64_t count, int64_t elements) {
    for (int64_t window = 0; window < windows; window++)
        orthonormalise(rows + window * count * elements, count, elements);
}

/* Mixes two rows or columns, whose entries are `stride` apart. */
static void rotate(Complex *first, Complex *second, int64_t stride, int64_t size, double cosine, Complex sine) {
    for (int64_t at = 0; at < size * stride; at += stride) {
        Complex a = first[at], b = second[at];
        first[at] = cosine * a - times(conj(sine), b);
        second[at] = times(sine, a) + cosine * b;
    }
}

/* One sweep of Jacobi's method (Golub and Van Loan, "Matrix Computations", section 8.5). Gives whether it moved. */
static bool sweep(Complex *matrix, int64_t size, Complex *vectors) {
    bool moved = false;
    for (int64_t p = 0; p < size; p++)
        for (int64_t q = p + 1; q < size; q++) {
            Complex entry = matrix[p * size + q];
            double upper = creal(matrix[p * size + p]), lower = creal(matrix[q * size + q]);
            double coupling = squared_magnitude(entry), half_gap = (lower - upper) / 2;
            if (!(coupling > ROUNDING_SQUARED * (upper * upper + lower * lower) + 1e-300)) continue;
            /* The tangent of the smaller angle that clears the entry, over the entry's size. */
            double slope = 1 / (half_gap + copysign(sqrt(half_gap * half_gap + coupling), half_gap));
            double cosine = 1 / sqrt(1 + slope * slope * coupling);
            Complex sine = cosine * slope * entry;
            rotate(matrix + p, matrix + q, size, size, cosine, sine);
            rotate(matrix + p * size, matrix + q * size, 1, size, cosine, conj(sine));
            rotate(vectors + p * size, vectors + q * size, 1, size, cosine, sine);
            matrix[p * size + q] = matrix[q * size + p] = 0;
            moved = true;
        }
    return moved;
}

void decompose(Complex *matrix, int64_t size, double *values, Complex *vectors) {
    for (int64_t at = 0; at < size * size; at++) vectors[at] = at % (size + 1) == 0;
    for (int done = 0; done < MOST_SWEEPS && sweep(matrix, size, vectors); done++) continue;
    for (int64_t i = 0; i < size; i++) values[i] = creal(matrix[i * size + i]);
    for (int64_t i = 1; i < size; i++)
        for (int64_t j = i; j > 0 && values[j] > values[j - 1]; j--) {
            double value = values[j];
            values[j] = values[j - 1];
            values[j - 1] = value;
            /* A quarter turn swaps two rows, up to a sign. */
            rotate(vectors + (j - 1) * size, vectors + j * size, 1, size, 0, 1);
        }
}
