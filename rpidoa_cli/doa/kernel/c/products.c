#include "products.h"
#include "clipping.h"
#include "vectors.h"

/* A walk makes at least two passes over a tile, and in all they must prefetch each cache line of the next. */
#define LOADS_PER_PREFETCH (LANES == 16 ? 2 : 4)

bool open_products(Products *products, const Block *block, int64_t most_vectors, bool repeats) {
    bool opened = open_reader(&products->reader, block, GROUP, repeats);
    int64_t floats = 2 * (2 * most_vectors + 1) * products->reader.padded;
    products->taps = allocate(floats * (int64_t)sizeof(float));
    products->support = allocate(2 * most_vectors * (int64_t)sizeof(int64_t));
    products->outputs = allocate_zeros(2 * (products->reader.tile_snapshots + LANES) * (int64_t)sizeof(float));
    if (products->outputs) products->outputs += LANES;
    products->partial = allocate_zeros(floats * (int64_t)sizeof(float));
    products->whole = allocate(floats * (int64_t)sizeof(double));
    return opened && products->taps && products->support && products->outputs && products->partial && products->whole;
}

void close_products(Products *products) {
    close_reader(&products->reader);
    free(products->taps);
    free(products->support);
    if (products->outputs) free(products->outputs - LANES);
    free(products->partial);
    free(products->whole);
}

static void set_taps(Products *products, const Complex *vectors, int64_t count) {
    int64_t elements = products->reader.block->elements, padded = products->reader.padded;
    memset(products->taps, 0, (size_t)(2 * count * padded) * sizeof(float));
    for (int64_t i = 0; i < count; i++) {
        const Complex *vector = vectors + i * elements;
        float *for_real = products->taps + 2 * i * padded, *for_imaginary = for_real + padded;
        /* A unit vector, which is the default start, then costs next to nothing. */
        int64_t first = 0, end = elements;
        while (first < end && vector[first] == 0) first++;
        while (first < end && vector[end - 1] == 0) end--;
        products->support[2 * i] = 2 * first / LANES * LANES;
        products->support[2 * i + 1] = 2 * end;
        for (int64_t n = first; n < end; n++) {
            for_real[2 * n] = for_imaginary[2 * n + 1] = (float)creal(vector[n]);
            for_real[2 * n + 1] = (float)cimag(vector[n]);
            for_imaginary[2 * n] = -(float)cimag(vector[n]);
        }
    }
}

/* The loops over a tile share the prefetching: those that form these outputs, and others that pass over all columns. */
static void share_prefetches(Products *products, int64_t vectors, int64_t other_passes) {
    int64_t floats = other_passes * products->reader.padded;
    for (int64_t i = 0; i < vectors; i++) floats += products->support[2 * i + 1] - products->support[2 * i];
    pace_prefetches(&products->reader, (double)larger(floats, LANES) / (LANES * LOADS_PER_PREFETCH));
}

/* x for each snapshot of the tile, a group at a time. */
INLINE void form_outputs(
    Products *products, int64_t vector, const LooseFloat *tile, int64_t count, const bool is_only_pass) {
    int64_t width = products->reader.width, padded = products->reader.padded;
    int64_t first = products->support[2 * vector], floats = products->support[2 * vector + 1] - first;
    const float *taps = products->taps + 2 * vector * padded + first;
    float *outputs = products->outputs;
    Lookahead ahead = products->reader.ahead;
    for (int64_t k = 0; k < count; k += GROUP) {
        Floats sums[SUMS_AT_ONCE];
        UNROLLED for (int i = 0; i < SUMS_AT_ONCE; i++) sums[i] = (Floats){0};
        const LooseFloat *column = tile + k * width + first;
        for (const float *tap = taps; tap < taps + floats; tap += LANES, column += LANES) {
            Floats real_taps = load_once(tap), imaginary_taps = load_once(tap + padded);
            UNROLLED for (int i = 0; i < GROUP; i++) {
                Floats y = load_once(column + i * width);
                if (i % LOADS_PER_PREFETCH == 0) prefetch_next(&ahead, is_only_pass);
                sums[2 * i] += y * real_taps;
                sums[2 * i + 1] += y * imaginary_taps;
            }
        }
        UNROLLED for (int i = 0; i < SUMS_AT_ONCE; i += LANES) store(outputs + 2 * k + i, sum_each(sums + i));
    }
    products->reader.ahead = ahead;
}

HOT void form_outputs_for_image(Products *products, int64_t vector, const LooseFloat *tile, int64_t count) {
    form_outputs(products, vector, tile, count, false);
}

HOT void form_outputs_alone(Products *products, int64_t vector, const LooseFloat *tile, int64_t count) {
    form_outputs(products, vector, tile, count, true);
}

/* Adds y·Re x and y·Im x to two rows, for some vectors' worth of columns. Without outputs, it adds y and y².
 * Few columns would wait for their own sums, so then several snapshots are summed side by side. */
INLINE void add_columns(
    const int vectors, const LooseFloat *columns, int64_t count, int64_t width, const float *outputs, float *first_row,
    float *second_row, Lookahead *ahead) {
    const int abreast = GROUP / vectors;
    Floats first[GROUP], second[GROUP];
    UNROLLED for (int i = 0; i < GROUP; i++) {
        first[i] = i < vectors ? load(first_row + i * LANES) : (Floats){0};
        second[i] = i < vectors ? load(second_row + i * LANES) : (Floats){0};
    }
    int64_t k = 0;
    for (; k + abreast <= count; k += abreast)
        UNROLLED for (int i = 0; i < GROUP; i++) {
            int64_t row = k + i / vectors;
            Floats y = load_once(columns + row * width + i % vectors * LANES);
            if (i % LOADS_PER_PREFETCH == 0) prefetch_next(ahead, false);
            first[i] += outputs ? y * outputs[2 * row] : y;
            second[i] += outputs ? y * outputs[2 * row + 1] : y * y;
        }
    UNROLLED for (int i = vectors; i < GROUP; i++) first[i % vectors] += first[i], second[i % vectors] += second[i];
    UNROLLED for (int i = 0; i < vectors; i++) {
        for (int64_t row = k; abreast > 1 && row < count; row++) {
            Floats y = load(columns + row * width + i * LANES);
            first[i] += outputs ? y * outputs[2 * row] : y;
            second[i] += outputs ? y * outputs[2 * row + 1] : y * y;
        }
        store(first_row + i * LANES, first[i]);
        store(second_row + i * LANES, second[i]);
    }
}

INLINE void add_tile(Reader *reader, const LooseFloat *tile, int64_t count, const float *outputs, float *rows) {
    int64_t width = reader->width, padded = reader->padded, at = 0;
    Lookahead ahead = reader->ahead;
    UNROLLED for (int vectors = GROUP; vectors >= 1; vectors /= 2)
        for (; at + vectors * LANES <= padded; at += vectors * LANES)
            add_columns(vectors, tile + at, count, width, outputs, rows + at, rows + padded + at, &ahead);
    reader->ahead = ahead;
}

HOT void add_image(Reader *reader, const LooseFloat *tile, int64_t count, const float *outputs, float *rows) {
    if (outputs) add_tile(reader, tile, count, outputs, rows);
}

HOT void add_sums(Reader *reader, const LooseFloat *tile, int64_t count, float *rows) {
    add_tile(reader, tile, count, NULL, rows);
}

static void write_images(const Products *products, const double *rows, int64_t count, Complex *images) {
    int64_t elements = products->reader.block->elements, padded = products->reader.padded;
    double squared = products->reader.scale * products->reader.scale;
    for (int64_t i = 0; i < count; i++) {
        const double *by_real = rows + 2 * i * padded, *by_imaginary = by_real + padded;
        for (int64_t n = 0; n < elements; n++)
            images[i * elements + n] = complex_of(
                squared * (by_real[2 * n] + by_imaginary[2 * n + 1]),
                squared * (by_real[2 * n + 1] - by_imaginary[2 * n]));
    }
}

/* Takes the `offset` from the outputs of a tile. Gives their sum. */
static Complex centre(float *outputs, const float *offset, int64_t snapshots) {
    Floats sums = {0}, offsets = repeat_pair(offset);
    int64_t at = 0;
    for (; at + LANES <= 2 * snapshots; at += LANES) {
        Floats centred = load(outputs + at) - offsets;
        store(outputs + at, centred);
        sums += centred;
    }
    float parts[2] = {total(sums * (1 - TURNING)) / 2, total(sums * (1 + TURNING)) / 2};
    for (; at < 2 * snapshots; at++) parts[at % 2] += outputs[at] -= offset[at % 2];
    return complex_of(parts[0], parts[1]);
}

/* Of one vector's outputs: their mean, the last one so far without it, and the sum of all without it. */
typedef struct {
    float offset[2], latest[2];
    Complex sum;
} Lag;

static void add_lag_image(Products *products, const LooseFloat *tile, int64_t snapshots, Lag *lag, float *rows) {
    float *outputs = products->outputs;
    lag->sum += centre(outputs, lag->offset, snapshots);
    memcpy(outputs - 2, lag->latest, sizeof lag->latest);
    memcpy(lag->latest, outputs + 2 * snapshots - 2, sizeof lag->latest);
    add_image(&products->reader, tile, snapshots, outputs - 2, rows);
}

void walk(Products *products, int64_t length, const Complex *vectors, int64_t count, Yield yield) {
    Reader *reader = &products->reader;
    int64_t elements = reader->block->elements, padded = reader->padded;
    int64_t lags_at = yield.images ? 2 * count * padded : 0, sums_at = lags_at + (yield.lagged ? 2 * count * padded : 0);
    int64_t floats = sums_at + (yield.total ? 2 * padded : 0);
    float *partial = products->partial;
    double *whole = products->whole, scale = reader->scale;
    Lag lags[count + 1];
    for (int64_t i = 0; yield.lagged && i < count; i++) {
        Complex offset = yield.mean ? inner(vectors + i * elements, yield.mean, elements) / scale : 0;
        lags[i] = (Lag){.offset = {(float)creal(offset), (float)cimag(offset)}};
    }
    set_taps(products, vectors, count);
    share_prefetches(products, count, floats / (2 * padded));
    memset(whole, 0, (size_t)floats * sizeof(double));
    for (int64_t first = 0; first < length; first += reader->tile_snapshots) {
        int64_t snapshots = smaller(reader->tile_snapshots, length - first);
        const LooseFloat *tile = read_tile(reader, first, snapshots);
        if (yield.total) add_sums(reader, tile, snapshots, partial + sums_at);
        for (int64_t i = 0; i < count; i++) {
            form_outputs_for_image(products, i, tile, snapshots);
            if (yield.images) add_image(reader, tile, snapshots, products->outputs, partial + 2 * i * padded);
            if (yield.lagged) add_lag_image(products, tile, snapshots, lags + i, partial + lags_at + 2 * i * padded);
        }
        if (yield.total) note_peak(reader, tile, snapshots);
        if (is_due_for_doubles(first + snapshots, length)) empty_into(whole, partial, floats);
    }

    if (yield.images) write_images(products, whole, count, yield.images);
    if (yield.lagged) write_images(products, whole + lags_at, count, yield.lagged);
    for (int64_t i = 0; yield.lagged && yield.mean && i < count; i++) {
        Complex used = (lags[i].sum - complex_of(lags[i].latest[0], lags[i].latest[1])) * scale;
        add_multiple(yield.lagged + i * elements, -conj(used), yield.mean, elements);
    }
    const double *sums = whole + sums_at, *squares = sums + padded;
    for (int64_t n = 0; yield.total && n < elements; n++) {
        yield.total[n] = complex_of(scale * sums[2 * n], scale * sums[2 * n + 1]);
        yield.power[n] = scale * scale * (squares[2 * n] + squares[2 * n + 1]);
    }
}

int rpidoa_lag_images(const Block *block, const Complex *vectors, int64_t width, const Complex *mean, Complex *images) {
    Products products;
    bool opened = open_products(&products, block, width, false);
    for (int64_t window = 0; opened && window < block->windows; window++) {
        int64_t at = window * block->elements;
        seek_window(&products.reader, window);
        Yield yield = {.lagged = images + at * width, .mean = mean ? mean + at : NULL};
        walk(&products, block->length, vectors + at * width, width, yield);
    }
    close_products(&products);
    return !opened;
}

int rpidoa_multiply(const Block *block, const Complex *vectors, int64_t width, Complex *images) {
    Products products;
    bool opened = open_products(&products, block, width, false);
    for (int64_t window = 0; opened && window < block->windows; window++) {
        int64_t at = window * width * block->elements;
        seek_window(&products.reader, window);
        walk(&products, block->length, vectors + at, width, (Yield){.images = images + at});
    }
    close_products(&products);
    return !opened;
}

int rpidoa_beamform(const Block *block, const Complex *vectors, int64_t width, float *outputs) {
    Products products;
    Reader *reader = &products.reader;
    bool opened = open_products(&products, block, width, false);
    for (int64_t window = 0; opened && window < block->windows; window++) {
        seek_window(reader, window);
        set_taps(&products, vectors + window * width * block->elements, width);
        share_prefetches(&products, width, 0);
        for (int64_t first = 0; first < block->length; first += reader->tile_snapshots) {
            int64_t snapshots = smaller(reader->tile_snapshots, block->length - first);
            const LooseFloat *tile = read_tile(reader, first, snapshots);
            for (int64_t i = 0; i < width; i++) {
                float *row = outputs + 2 * ((window * width + i) * block->length + first);
                form_outputs_alone(&products, i, tile, snapshots);
                for (int64_t at = 0; at < 2 * snapshots; at++) row[at] = products.outputs[at] * (float)reader->scale;
            }
        }
    }
    close_products(&products);
    return !opened;
}
