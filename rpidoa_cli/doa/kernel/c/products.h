/* Products of a window's snapshots y with vectors v: the outputs x = vᴴ·y, and the images Σ y·conj(x). */
#pragma once

#include "reader.h"

typedef struct {
    Reader reader;
    float *taps;      /* for each vector, two rows whose dot products with a snapshot are Re x and Im x */
    int64_t *support; /* for each vector, the first float and the end of the part that is not zero */
    float *outputs;   /* of one tile, with room for a vector before them */
    float *partial;   /* two rows of running sums for each image, and two for Σ y and Σ y² */
    double *whole;    /* the same rows, which the running sums are emptied into */
} Products;

bool open_products(Products *products, const Block *block, int64_t most_vectors, bool repeats);
void close_products(Products *products);

/* What a walk is to give. Each may be NULL. */
typedef struct {
    Complex *images; /* (vectors, elements), like the next */
    Complex *lagged; /* Σ (y[t] − mean)·conj(x[t − 1]), for outputs x that are free of the mean */
    const Complex *mean;
    Complex *total; /* each channel's Σ y, which comes with its Σ |y|² */
    double *power;
} Yield;

/* One walk over the first `length` snapshots of the reader's window, with `count` vectors. */
void walk(Products *products, int64_t length, const Complex *vectors, int64_t count, Yield yield);
