/* Products of a window's snapshots y with vectors v: the outputs x = vᴴ·y, and the images Σ y·conj(x). */
#pragma once

#include "reader.h"

typedef struct {
    Reader reader;
    float *taps;      /* for each vector, two rows whose dot products with a snapshot are Re x and Im x */
    int64_t *support; /* for each vector, the first float and the end of the part that is not zero */
    float *outputs;   /* of one tile, with room for a vector before them */
    float *trail;     /* or NULL: where a walk leaves all outputs of its first vector */
    float *partial;   /* two rows of running sums for each vector, and two for Σ y and Σ y² */
    double *whole;    /* the same rows, which the running sums are emptied into */
} Products;

bool open_products(Products *products, const Block *block, int64_t most_vectors, bool repeats);
void close_products(Products *products);

/* One walk over the first `length` snapshots of the reader's window. It gives the images of `count` vectors,
 * and each channel's Σ y and Σ |y|² unless `total` is NULL. */
void walk(
    Products *products, int64_t length, const Complex *vectors, int64_t count, Complex *images, Complex *total,
    double *power);
/* Σ (y[t] − mean)·conj(x[t − 1]) over the reader's window, for outputs x that are free of the `mean`, if there is one.
 * With `has_trail`, the one vector is that of the last walk, whose outputs are not formed again. */
void lag_walk(
    Products *products, const Complex *vectors, int64_t count, const Complex *mean, bool has_trail, Complex *images);
