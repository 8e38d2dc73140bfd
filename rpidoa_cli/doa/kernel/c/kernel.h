/* What Python and the kernel share. binding.py declares the same structures, and twin/ says what each
 * function computes. Python has checked every shape, so nothing here is checked again.
 * A function that returns int gives 0, or 1 if memory ran out. */
#pragma once

#include <complex.h>
#include <stdbool.h>
#include <stdint.h>

/* Raise this, and its copy in binding.py, whenever a declaration here changes. A stale library is then not loaded. */
#define INTERFACE_VERSION 5
#define EXPORT __attribute__((visibility("default")))

typedef double complex Complex;

enum { CF32, CI16, CI8, CU8 };

/* Windows of samples, as they are stored. */
typedef struct {
    const uint8_t *data;
    const int64_t *channel_offsets; /* in bytes; NULL if the channels are interleaved */
    const int64_t *starts;          /* each window's first snapshot */
    int64_t windows, length, elements, type;
} Block;

/* Each is over the snapshots of a window, and has a first axis of windows. */
typedef struct {
    Complex *total;    /* (elements) */
    double *power;     /* (elements) */
    Complex *outer;    /* (elements, elements), or NULL */
    int64_t *at_limit; /* values of at least `full_scale` in size */
    double *crest;     /* of the first few channels: their largest value, in deviations */
    bool *may_pile;    /* NULL if clipping is not to be looked for */
    double full_scale; /* 0 if the samples have none */
} Sums;

/* Power iteration in progress, and when it stops. The arrays have a first axis of windows. */
typedef struct {
    Complex *vectors;  /* (width, elements) */
    Complex *history;  /* (remembered, width, elements) */
    double *values;    /* (width) */
    double *residuals; /* (width) */
    Complex *lagged;   /* (width, elements) */
    int64_t *iterations, *settled;
    const int64_t *needed;
    const double *snapshots;
    const bool *warms_up;
    int64_t windows, width, elements, remembered, limit, warm_up_snapshots, warm_up_products;
    double tolerance, precision, share_of_bound, loosest_error, least_noise_share;
} Iteration;

/* A window stops after `steps` if its eigenvalue is under `below` times its loudest channel's power,
 * or one that has not settled is over `above` times that. */
typedef struct {
    int64_t steps;
    double below, above;
} Pause;

EXPORT int rpidoa_interface_version(void);
EXPORT int rpidoa_widest_lanes(void);

EXPORT int rpidoa_sum_windows(const Block *block, const Sums *sums);
EXPORT int rpidoa_sum_and_iterate(
    const Block *block, const Sums *sums, const Complex *weights, bool remove_mean, double most_power,
    const Pause *pause, const Iteration *iteration);
EXPORT int rpidoa_multiply(const Block *block, const Complex *vectors, int64_t width, Complex *images);
EXPORT int rpidoa_lag_images(
    const Block *block, const Complex *vectors, int64_t width, const Complex *mean, Complex *images);
EXPORT int rpidoa_beamform(const Block *block, const Complex *vectors, int64_t width, float *outputs);
EXPORT int rpidoa_iterate_snapshots(
    const Block *block, const double *count, const Complex *mean, const Complex *weights, const double *trace,
    const Iteration *iteration);
EXPORT int rpidoa_iterate_matrices(const Complex *matrices, const double *trace, const Iteration *iteration);
EXPORT void rpidoa_orthonormalise(Complex *rows, int64_t windows, int64_t count, int64_t elements);

typedef struct {
    double longest_step, last_step, farthest; /* in radians */
    int64_t most_steps;
} Polish;

EXPORT void rpidoa_polish_roots(
    const Complex *lags, int64_t windows, int64_t elements, Complex *roots, int64_t seeds, const Complex *known,
    int64_t known_count, const Polish *polish);

/* The filters of the channelizer. The size of the transform has no prime factor above 5. */
typedef struct {
    const float *taps;  /* (length) */
    const float *leaks; /* (2 · reach + 1), complex: what a constant gives the bins around the middle one; or NULL */
    int64_t length, bins, reach;
} Bank;

/* The cells of each window, with some sources steered at. The arrays have a first axis of windows. */
typedef struct {
    const float *gains;        /* (elements), complex */
    const double *leads;       /* (sources, elements) */
    const float *sizes;        /* the same, complex */
    const double *first_scale; /* of the first bin */
    float *images;             /* (cells, sources, elements), complex */
    double *sources;           /* (cells, sources, 5) */
    Complex *coherence;        /* (cells, sources, sources) */
    double *rest;              /* (cells, 4) */
    float *vectors;            /* (cells, elements), complex */
    int64_t count, cell_bins;  /* of the sources, and of the bins in a cell */
    int64_t steps;             /* of power iteration */
    double scale_step, loudest;
} Cells;

/* `sums` and `cells` may be NULL. They are filled while each window is in the cache.
 * With `cells`, no `values` are written. */
EXPORT int rpidoa_channelize(
    const Block *block, const Bank *bank, int64_t first, int64_t count, float *values, float *power, const Sums *sums,
    const Cells *cells);
EXPORT int rpidoa_reduce_cells(
    const float *values, int64_t windows, int64_t bins, int64_t elements, const Cells *cells);

/* patches.py has the same size. */
#define PATCH_FRAMES 16

/* The components of patches. The outputs have the axes of columns and rows first. */
typedef struct {
    const int64_t *starts;    /* (count) */
    const float *least_odds;  /* (count) */
    float *vectors;           /* (count, elements), complex */
    float *energy;            /* (count) */
    float *moments;           /* (count, 5) */
    float *rest;              /* (6) */
    int64_t count, steps;
} Patches;

/* Each window of the block is a column of patches. `gains` has one float for each element. */
EXPORT int rpidoa_find_patches(
    const Block *block, const Bank *bank, const float *gains, const Sums *sums, const Patches *patches);
EXPORT int rpidoa_reduce_patches(
    const float *spectra, int64_t columns, int64_t bins, int64_t elements, const Patches *patches);
