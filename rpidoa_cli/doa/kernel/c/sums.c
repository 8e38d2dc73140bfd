/* Σ y, Σ |y|² and Σ y·yᴴ over each window.
 * The last comes from the real products of all I and Q with each other, of which the lower triangle is enough. */
#include "clipping.h"
#include "products.h"
#include "vectors.h"

/* Sums of this many floats keep an error near that of one sample. Then they move into doubles. */
#define TILE_SNAPSHOTS 256
/* A patch of the products is summed in registers, of which AVX-512 has 32 and the others 16 or more. */
#define PATCH_ROWS (LANES == 16 ? 8 : 4)
#define PATCH_VECTORS (LANES == 16 ? 3 : 2)

typedef struct {
    Reader reader;
    const LooseFloat *tile;
    int64_t snapshots; /* in the tile */
    double *products;  /* (width, padded) */
    double *sums;      /* (padded) */
} Outer;

INLINE void add_patch(Outer *outer, int64_t row, int64_t column, const int rows, const int vectors, const bool adds) {
    int64_t width = outer->reader.width, padded = outer->reader.padded;
    Floats products[LANES][PATCH_VECTORS], sums[PATCH_VECTORS], y[PATCH_VECTORS];
    UNROLLED for (int j = 0; j < vectors; j++) {
        sums[j] = (Floats){0};
        UNROLLED for (int i = 0; i < rows; i++) products[i][j] = (Floats){0};
    }
    const LooseFloat *snapshot = outer->tile;
    for (int64_t k = 0; k < outer->snapshots; k++, snapshot += width) {
        UNROLLED for (int j = 0; j < vectors; j++) {
            y[j] = load_once(snapshot + column + j * LANES);
            if (adds) sums[j] += y[j];
        }
        UNROLLED for (int i = 0; i < rows; i++) {
            UNROLLED for (int j = 0; j < vectors; j++) products[i][j] += y[j] * snapshot[row + i];
        }
    }
    UNROLLED for (int j = 0; j < vectors; j++) {
        if (adds) add_to_doubles(outer->sums + column + j * LANES, sums[j]);
        UNROLLED for (int i = 0; i < rows; i++)
            add_to_doubles(outer->products + (row + i) * padded + column + j * LANES, products[i][j]);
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
static void add_any_patch(Outer *outer, int64_t row, int64_t column, int64_t rows, int64_t vectors) {
    PATCH_CASES(2) PATCH_CASES(4) PATCH_CASES(6) PATCH_CASES(8)
    PATCH_CASES(10) PATCH_CASES(12) PATCH_CASES(14) PATCH_CASES(16)
}

static void add_triangle(Outer *outer) {
    int64_t width = outer->reader.width;
    add_any_patch(outer, 0, 0, smaller(width, LANES), 1);
    for (int64_t row = LANES; row < width; row += PATCH_ROWS) {
        int64_t vectors = row / LANES + 1;
        for (int64_t first = 0; first < vectors; first += PATCH_VECTORS)
            add_any_patch(outer, row, first * LANES, smaller(PATCH_ROWS, width - row), smaller(PATCH_VECTORS, vectors - first));
    }
}

static void write_sums(const Outer *outer, Complex *matrix, Complex *total, double *power) {
    int64_t elements = outer->reader.block->elements, padded = outer->reader.padded;
    double scale = outer->reader.scale, squared = scale * scale;
    for (int64_t m = 0; m < elements; m++) {
        const double *by_real = outer->products + 2 * m * padded, *by_imaginary = by_real + padded;
        for (int64_t n = 0; n < m; n++) {
            Complex entry = complex_of(by_real[2 * n] + by_imaginary[2 * n + 1], by_imaginary[2 * n] - by_real[2 * n + 1]);
            matrix[m * elements + n] = squared * entry;
            matrix[n * elements + m] = squared * conj(entry);
        }
        matrix[m * elements + m] = power[m] = squared * (by_real[2 * m] + by_imaginary[2 * m + 1]);
        total[m] = complex_of(scale * outer->sums[2 * m], scale * outer->sums[2 * m + 1]);
    }
}

static bool sum_with_outer(const Block *block, const Sums *sums) {
    Outer outer;
    Reader *reader = &outer.reader;
    bool opened = open_reader(reader, block, TILE_SNAPSHOTS, false);
    int64_t elements = block->elements, bytes = (reader->width + 1) * reader->padded * (int64_t)sizeof(double);
    outer.products = allocate(bytes);
    opened = opened && outer.products;
    for (int64_t window = 0; opened && window < block->windows; window++) {
        outer.sums = outer.products + reader->width * reader->padded;
        memset(outer.products, 0, (size_t)bytes);
        seek_window(reader, window);
        for (int64_t first = 0; first < block->length; first += TILE_SNAPSHOTS) {
            outer.snapshots = smaller(TILE_SNAPSHOTS, block->length - first);
            outer.tile = read_tile(reader, first, outer.snapshots);
            add_triangle(&outer);
        }
        int64_t at = window * elements;
        write_sums(&outer, sums->outer + at * elements, sums->total + at, sums->power + at);
        look_for_clipping(reader, sums, window);
    }
    free(outer.products);
    close_reader(reader);
    return opened;
}

static bool sum_channels(const Block *block, const Sums *sums) {
    Products products;
    bool opened = open_products(&products, block, 0, false);
    for (int64_t window = 0; opened && window < block->windows; window++) {
        int64_t at = window * block->elements;
        seek_window(&products.reader, window);
        walk(&products, block->length, NULL, 0, NULL, sums->total + at, sums->power + at);
        look_for_clipping(&products.reader, sums, window);
    }
    close_products(&products);
    return opened;
}

int rpidoa_sum_windows(const Block *block, const Sums *sums) {
    return !(sums->outer ? sum_with_outer(block, sums) : sum_channels(block, sums));
}
