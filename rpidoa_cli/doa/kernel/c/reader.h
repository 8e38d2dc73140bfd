/* Gives any stored window as tiles of interleaved floats, which is all that the arithmetic knows.
 * Interleaved cf32 is used in place. Everything else is converted into a buffer that stays in the cache. */
#pragma once

#include "kernel.h"
#include "simd.h"

/* Two multiply-add units with a latency of four cycles need eight sums under way. AVX-512 has registers for 16. */
#define SUMS_AT_ONCE (LANES == 16 ? 16 : 8)
/* A snapshot, or a column of vectors, has two sums, so they are taken in groups of this many. */
#define GROUP (SUMS_AT_ONCE / 2)

/* Arithmetic on one tile leaves the memory idle, unless its loops ask for the next tile as they go. */
typedef struct {
    uintptr_t address, step;
} Lookahead;

/* The second-level cache was the quicker target by a tenth, except for a walk that passes over each tile only once. */
INLINE void prefetch_next(Lookahead *ahead, const bool to_first_level) {
    if (to_first_level) __builtin_prefetch((const void *)ahead->address, 0, 3);
    else __builtin_prefetch((const void *)ahead->address, 0, 2);
    ahead->address += ahead->step;
}

/* Without its sign, a float's bits order as its size does, and integer comparisons vectorise. */
typedef int32_t Size;
#define WITHOUT_SIGN 0x7fffffff

typedef struct {
    const Block *block;
    int64_t width;          /* floats in a snapshot */
    int64_t padded;         /* the same, in whole vectors */
    int64_t snapshot_bytes; /* as stored */
    int64_t tile_snapshots; /* the most that read_tile is asked for: a power of two */
    double scale;           /* integers are not scaled on the way, so results are multiplied by this */

    float *buffer;
    int64_t capacity;             /* of the buffer, in snapshots */
    int64_t start;                /* of the window */
    int64_t held_first, held_end; /* the snapshots of the window that are in the buffer */
    int peak;                     /* the largest integer that was converted from this window, in size */
    Size leading_peak;            /* what note_peak has seen of this window */

    Lookahead ahead;              /* read_tile aims it at the next tile, or else at the next window */
    int64_t fetched, parts;       /* Walks over a cached window fetch the next one, in so many parts; or 0. */
} Reader;

/* `repeats` says that each window will be walked several times. Gives false if memory ran out. */
bool open_reader(Reader *reader, const Block *block, int64_t least_tile, bool repeats);
/* For read_window alone. */
bool open_window_reader(Reader *reader, const Block *block);
void close_reader(Reader *reader);
void seek_window(Reader *reader, int64_t window);
/* The window is in the cache now, so the next so many walks over it may fetch the one after it. */
void fetch_next_window(Reader *reader, int64_t walks);
/* Says how often the caller prefetches for each snapshot, so that those steps add up to one. */
void pace_prefetches(Reader *reader, double per_snapshot);

/* Snapshots of the window, `width` floats apart. Each may be read as `padded` floats, and they may be read in whole
 * groups: what follows the last one is more of the same window, or zeros. The tile is valid until the next call. */
const LooseFloat *read_tile(Reader *reader, int64_t first, int64_t count);
/* The same, for a few snapshots whose neighbours will not be read. */
const LooseFloat *glance(Reader *reader, int64_t first, int64_t count);
/* All snapshots of a window. Nothing past the last one may be read. */
const LooseFloat *read_window(Reader *reader, int64_t window);
/* Aims at so many windows after the reader's, for transforms of this size to fetch. It stands still where they would
 * not stay in the cache. */
Lookahead after_window(const Reader *reader, int64_t windows, int64_t bins);
