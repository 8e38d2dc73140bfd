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

/* Two complex values, as their four parts. */
typedef double Parts __attribute__((vector_size(32)));
typedef Parts LooseParts __attribute__((aligned(8), may_alias));

/* aᴴ·b */
INLINE Complex inner(const Complex *a, const Complex *b, int64_t length) {
    Parts straight = {0}, crossed = {0};
    int64_t n = 0;
    for (; n + 2 <= length; n += 2) {
        Parts left = *(const LooseParts *)(a + n), right = *(const LooseParts *)(b + n);
        straight += left * right;
        crossed += left * (Parts){right[1], right[0], right[3], right[2]};
    }
    Complex sum = complex_of(
        (straight[0] + straight[1]) + (straight[2] + straight[3]),
        (crossed[0] - crossed[1]) + (crossed[2] - crossed[3]));
    return n < length ? sum + times(conj(a[n]), b[n]) : sum;
}

/* to += factor·from */
INLINE void add_multiple(Complex *restrict to, Complex factor, const Complex *restrict from, int64_t length) {
    Parts turning = {-cimag(factor), cimag(factor), -cimag(factor), cimag(factor)};
    int64_t n = 0;
    for (; n + 2 <= length; n += 2) {
        Parts value = *(const LooseParts *)(from + n);
        *(LooseParts *)(to + n) += value * creal(factor) + (Parts){value[1], value[0], value[3], value[2]} * turning;
    }
    if (n < length) to[n] += times(factor, from[n]);
}

INLINE void scale_by(Complex *vector, double factor, int64_t length) {
    for (int64_t n = 0; n < length; n++) vector[n] *= factor;
}

INLINE double squared_norm(const Complex *vector, int64_t length) { return creal(inner(vector, vector, length)); }

/* Takes out of `vector` what lies along some orthonormal rows. */
void project_out(Complex *vector, const Complex *rows, int64_t count, int64_t length);
/* Makes the rows orthonormal. The leading ones span what they did. */
void orthonormalise(Complex *rows, int64_t count, int64_t length);
/* The eigenvalues of a Hermitian matrix, largest first, and its eigenvectors as rows. The matrix is overwritten. */
void decompose(Complex *matrix, int64_t size, double *values, Complex *vectors);
