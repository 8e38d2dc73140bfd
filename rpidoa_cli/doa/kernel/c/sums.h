/* The sums of one window at a time, for the functions that do more with a window while it is in the cache. */
#pragma once

#include "products.h"

typedef struct {
    Reader reader;
    const LooseFloat *tile;
    int64_t snapshots; /* in the tile */
    float *partial;    /* (width + 1, padded): the running sums of the products, and then those of the samples */
    double *whole;     /* the same, which the running sums are emptied into */
} Outer;

bool open_outer(Outer *outer, const Block *block);
void close_outer(Outer *outer);
/* Each fills the `sums` of one window: with Σ y·yᴴ, and without. */
void sum_outer(Outer *outer, const Sums *sums, int64_t window);
void sum_channels(Products *products, const Sums *sums, int64_t window);
