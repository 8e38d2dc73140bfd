/* Reduces the bins of a window to sums over each cell. twin/cells.py says what they are. */
#pragma once

#include "kernel.h"
#include "simd.h"

typedef struct {
    const Cells *cells;
    int64_t bins, elements, padded;
    float *rows;         /* (cell_bins, padded): the cell, and then what the sources leave of it */
    float *weights;      /* (padded): what turns the loud channels down */
    float *steering;     /* (sources, padded) at the present bin */
    float *turns;        /* the same shape: from one bin to the next */
    float *images;       /* the same shape */
    float *vector;       /* (padded) */
    Complex *phasors;    /* (4, sources, elements): at the cell's start and at the run's, and the turn of each */
    Complex *waveforms;  /* (sources + 1, cell_bins). The last is that of the strongest component of the rest. */
    double *row_powers;  /* (cell_bins) */
} Reducer;

bool open_reducer(Reducer *self, const Cells *cells, int64_t bins, int64_t elements);
void close_reducer(Reducer *self);
/* `values` are the (bins, elements) of that window. */
void reduce_window(Reducer *self, const float *values, int64_t window);
