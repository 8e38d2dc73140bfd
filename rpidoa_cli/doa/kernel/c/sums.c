/* Σ y, Σ |y|² and Σ y·yᴴ over each window.
 * For the last, element m has two rows of real products with the elements n up to itself: the straight ones,
 * I[m]·I[n] and Q[m]·Q[n], and the crossed ones, I[m]·Q[n] and Q[m]·I[n]. */
#include "sums.h"

#include "clipping.h"
#include "vectors.h"

/* A patch of the products is summed in registers, of which AVX-512 has 32 and the others 16 or more. */
#define PATCH_ROWS (LANES == 16 ? 8 : 4)
#define PATCH_VECTORS (LANES == 16 ? 3 : 2)
/* A patch loads and stores its sums once for each tile, which this many snapshots make up for. */
#define LEAST_TILE_SNAPSHOTS 64

INLINE void add_patch(Outer *outer, int64_t row, int64_t column, const int rows, const int vectors, const bool adds) {
    int64_t width = outer->reader.width, padded = outer->reader.padded;
    float *corner = outer->partial + row * padded + column, *sums_row = outer->partial + width * padded + column;
    Floats products[LANES][PATCH_VECTORS], sums[PATCH_VECTORS], y[PATCH_VECTORS];
    UNROLLED for (int j = 0; j < vectors; j++) {
        if (adds) sums[j] = load(sums_row + j * LANES);
        UNROLLED for (int i = 0; i < rows; i++) products[i][j] = load(corner + i * padded + j * LANES);
    }
    const LooseFloat *factors = outer->tile + row, *columns = outer->tile + column;
    Lookahead ahead = outer->reader.ahead;
    for (int64_t k = outer->snapshots; k > 0; k--, factors += width, columns += width) {
        prefetch_next(&ahead, false);
        UNROLLED for (int j = 0; j < vectors; j++) {
            y[j] = load_once(columns + j * LANES);
            if (adds) sums[j] += y[j];
        }
        UNROLLED for (int i = 0; i < rows; i += 2) {
            Floats factor = repeat_pair(factors + i);
            UNROLLED for (int j = 0; j < vectors; j++) {
                products[i][j] += y[j] * factor;
                products[i + 1][j] += swap_parts(y[j]) * factor;
            }
        }
    }
    outer->reader.ahead = ahead;
    UNROLLED for (int j = 0; j < vectors; j++) {
        if (adds) store(sums_row + j * LANES, sums[j]);
        UNROLLED for (int i = 0; i < rows; i++) store(corner + i * padded + j * LANES, products[i][j]);
    }
}

/* The size of a patch must be a constant, so the compiler makes a copy of the loop for each size. */
#define PATCH_CASE(rows_, vectors_)                                                       \
    if (rows_ <= (vectors_ == 1 ? LANES : PATCH_ROWS) && vectors_ <= PATCH_VECTORS &&     \
        rows == rows_ && vectors == vectors_) {                                           \
        if (row + rows == outer->reader.width) add_patch(outer, row, column, rows_, vectors_, true); \
        else add_patch(outer, row, column, rows_, vectors_, false);                       \
    }
#define PATCH_CASES(rows_) PATCH_CASE(rows_, 1) PATCH_CASE(rows_, 2) PATCH_CASE(rows_, 3)

/* The patches of the last rows reach all columns, so they also add up the samples. */
HOT void add_any_patch(Outer *outer, int64_t row, int64_t column, int64_t rows, int64_t vectors) {
    PATCH_CASES(2) PATCH_CASES(4) PATCH_CASES(6) PATCH_CASES(8)
    PATCH_CASES(10) PATCH_CASES(12) PATCH_CASES(14) PATCH_CASES(16)
}

static void add_triangle(Outer *outer) {
    int64_t width = outer->reader.width;
    add_any_patch(outer, 0, 0, smaller(width, LANES), 1);
    for (int64_t row = LANES; row < width; row += PATCH_ROWS) {
        int64_t rows = smaller(PATCH_ROWS, width - row), vectors = row / LANES + 1;
        for (int64_t first = 0; first < vectors; first += PATCH_VECTORS)
            add_any_patch(outer, row, first * LANES, rows, smaller(PATCH_VECTORS, vectors - first));
    }
}

static int64_t count_patches(int64_t width) {
    int64_t patches = 1;
    for (int64_t row = LANES; row < width; row += PATCH_ROWS) patches += row / LANES / PATCH_VECTORS + 1;
    return patches;
}

static void sum_window(Outer *outer) {
    Reader *reader = &outer->reader;
    int64_t floats = (reader->width + 1) * reader->padded, length = reader->block->length;
    memset(outer->whole, 0, (size_t)floats * sizeof(double));
    for (int64_t first = 0; first < length; first += outer->snapshots) {
        outer->snapshots = smaller(reader->tile_snapshots, length - first);
        outer->tile = read_tile(reader, first, outer->snapshots);
        add_triangle(outer);
        note_peak(reader, outer->tile, outer->snapshots);
        if (is_due_for_doubles(first + outer->snapshots, length)) empty_into(outer->whole, outer->partial, floats);
    }
}

static void write_sums(const Outer *outer, Complex *matrix, Complex *total, double *power) {
    int64_t elements = outer->reader.block->elements, padded = outer->reader.padded;
    const double *sums = outer->whole + 2 * elements * padded;
    double scale = outer->reader.scale, squared = scale * scale;
    for (int64_t m = 0; m < elements; m++) {
        const double *straight = outer->whole + 2 * m * padded, *crossed = straight + padded;
        for (int64_t n = 0; n < m; n++) {
            Complex entry = complex_of(straight[2 * n] + straight[2 * n + 1], crossed[2 * n + 1] - crossed[2 * n]);
            matrix[m * elements + n] = squared * entry;
            matrix[n * elements + m] = squared * conj(entry);
        }
        matrix[m * elements + m] = power[m] = squared * (straight[2 * m] + straight[2 * m + 1]);
        total[m] = complex_of(scale * sums[2 * m], scale * sums[2 * m + 1]);
    }
}

bool open_outer(Outer *outer, const Block *block) {
    Reader *reader = &outer->reader;
    bool opened = open_reader(reader, block, LEAST_TILE_SNAPSHOTS, false);
    int64_t floats = (reader->width + 1) * reader->padded;
    pace_prefetches(reader, (double)count_patches(reader->width));
    outer->partial = allocate_zeros(floats * (int64_t)sizeof(float));
    outer->whole = allocate(floats * (int64_t)sizeof(double));
    return opened && outer->partial && outer->whole;
}

void close_outer(Outer *outer) {
    free(outer->partial);
    free(outer->whole);
    close_reader(&outer->reader);
}

void sum_outer(Outer *outer, const Sums *sums, int64_t window) {
    int64_t elements = outer->reader.block->elements, at = window * elements;
    seek_window(&outer->reader, window);
    sum_window(outer);
    write_sums(outer, sums->outer + at * elements, sums->total + at, sums->power + at);
    look_for_clipping(&outer->reader, sums, window);
}

void sum_channels(Products *products, const Sums *sums, int64_t window) {
    const Block *block = products->reader.block;
    int64_t at = window * block->elements;
    seek_window(&products->reader, window);
    walk(products, block->length, NULL, 0, (Yield){.total = sums->total + at, .power = sums->power + at});
    look_for_clipping(&products->reader, sums, window);
}

int rpidoa_sum_windows(const Block *block, const Sums *sums) {
    Outer outer = {0};
    Products products = {0};
    bool opened = sums->outer ? open_outer(&outer, block) : open_products(&products, block, 0, false);
    for (int64_t window = 0; opened && window < block->windows; window++) {
        if (sums->outer) sum_outer(&outer, sums, window);
        else sum_channels(&products, sums, window);
    }
    close_outer(&outer);
    close_products(&products);
    return !opened;
}
