/* Linear algebra on a few complex vectors, in double precision. Vectors are the rows of their arrays. */
#pragma once

#include "kernel.h"
#include "simd.h"

INLINE Complex complex_of(double real, double imaginary) {
    union {
        double parts[2];
        Complex value;
    } number = {{real, imaginary}};
    return number.value;
}

/* C's own product calls a function that sorts out infinities, which is several times slower. */
INLINE Complex times(Complex a, Complex b) {
    return complex_of(creal(a) * creal(b) - cimag(a) * cimag(b), creal(a) * cimag(b) + cimag(a) * creal(b));
}

INLINE double squared_magnitude(Complex a) { return creal(a) * creal(a) + cimag(a) * cimag(a); }

/* aᴴ·b */
Complex inner(const Complex *a, const Complex *b, int64_t length);
/* to += factor·from */
void add_multiple(Complex *restrict to, Complex factor, const Complex *restrict from, int64_t length);
void scale_by(Complex *vector, double factor, int64_t length);

INLINE double squared_norm(const Complex *vector, int64_t length) { return creal(inner(vector, vector, length)); }

/* Takes out of `vector` what lies along some orthonormal rows. */
void project_out(Complex *vector, const Complex *rows, int64_t count, int64_t length);
/* Makes the rows orthonormal. The leading ones span what they did. */
void orthonormalise(Complex *rows, int64_t count, int64_t length);
/* The eigenvalues of a Hermitian matrix, largest first, and its eigenvectors as rows. The matrix is overwritten. */
void decompose(Complex *matrix, int64_t size, double *values, Complex *vectors);
