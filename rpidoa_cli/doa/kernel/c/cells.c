#include "cells.h"

#include <math.h>

#include "vectors.h"

/* The steering turns from bin to bin in single precision, and is taken from double precision again after this run. */
#define RUN_BINS 64
#define ROWS_ABREAST 4
/* twin/cells.py has the same. */
#define LOADING 1e-5

bool open_reducer(Reducer *self, const Cells *cells, int64_t bins, int64_t elements) {
    int64_t padded = round_up(2 * elements, LANES), row_bytes = padded * (int64_t)sizeof(float), count = cells->count;
    *self = (Reducer){
        .cells = cells,
        .bins = bins,
        .elements = elements,
        .padded = padded,
        .rows = allocate(cells->cell_bins * row_bytes),
        .weights = allocate_zeros(row_bytes),
        .steering = allocate_zeros(count * row_bytes),
        .turns = allocate_zeros(count * row_bytes),
        .images = allocate(count * row_bytes),
        .vector = allocate(row_bytes),
        .phasors = allocate(4 * count * elements * (int64_t)sizeof(Complex)),
        .waveforms = allocate((count + 1) * cells->cell_bins * (int64_t)sizeof(Complex)),
        .row_powers = allocate(cells->cell_bins * (int64_t)sizeof(double)),
    };
    return self->rows && self->weights && self->steering && self->turns && self->images && self->vector &&
           self->phasors && self->waveforms && self->row_powers;
}

void close_reducer(Reducer *self) {
    void *buffers[] = {self->rows,   self->weights, self->steering,  self->turns,     self->images,
                       self->vector, self->phasors, self->waveforms, self->row_powers};
    for (size_t at = 0; at < sizeof buffers / sizeof *buffers; at++) free(buffers[at]);
}

/* aᴴ·b */
INLINE Complex dot(const float *a, const float *b, int64_t padded) {
    Floats straight = {0}, crossed = {0};
    for (int64_t at = 0; at < padded; at += LANES) {
        Floats left = load_once(a + at), right = load_once(b + at);
        straight += left * right;
        crossed += swap_parts(left) * right;
    }
    Floats sums = fold_lanes(straight, crossed * TURNING);
    sums = fold_lanes(sums, sums);
    for (int lanes = LANES; lanes > 4; lanes /= 2) sums = fold_quads(sums, sums);
    return complex_of(sums[0], sums[1]);
}

INLINE Floats times_scalar(Floats values, Complex factor) {
    return values * (float)creal(factor) + swap_parts(values) * (TURNING * (float)cimag(factor));
}

/* The value that would be at this place if they were sorted (Hoare, 1961). It reorders them. */
static float nth_value(float *values, int64_t count, int64_t place) {
    for (int64_t first = 0, last = count - 1; first < last;) {
        float pivot = values[place];
        int64_t low = first, high = last;
        while (low <= high) {
            while (values[low] < pivot) low++;
            while (values[high] > pivot) high--;
            if (low > high) break;
            float held = values[low];
            values[low++] = values[high];
            values[high--] = held;
        }
        if (high < place) first = low;
        if (place < low) last = high;
    }
    return values[place];
}

/* From the sums of squares in `vector`, which it overwrites. Gives whether any channel is loud. */
static bool find_weights(Reducer *self) {
    float *powers = self->vector, *weights = self->weights, highest = 0, loudest = (float)self->cells->loudest;
    int64_t elements = self->elements, live = 0, quiet = 0;
    for (int64_t n = 0; n < elements; n++) {
        powers[n] = powers[2 * n] + powers[2 * n + 1];
        highest = powers[n] > highest ? powers[n] : highest;
    }
    for (int64_t n = 0; n < elements; n++) live += powers[n] > 0, quiet += loudest * powers[n] < highest;
    int64_t middle = elements - live + (live - 1) / 2;
    for (int64_t at = 0; at < 2 * elements; at++) weights[at] = 1;
    if (!live || quiet <= middle) return false;
    float median = nth_value(memcpy(powers + elements, powers, (size_t)elements * sizeof(float)), elements, middle);
    for (int64_t n = 0; n < elements; n++)
        if (powers[n] > loudest * median) weights[2 * n] = weights[2 * n + 1] = sqrtf(median / powers[n]);
    return true;
}

/* Copies a cell into `rows`, with its gains, and with its loud channels turned down. */
HOT void gather(Reducer *self, const float *values, int64_t rows, int64_t rows_left, const float *gains) {
    int64_t width = 2 * self->elements, padded = self->padded;
    float *squares = memset(self->vector, 0, (size_t)padded * sizeof(float));
    for (int64_t row = 0; row < rows; row += ROWS_ABREAST)
        for (int64_t at = 0; at < padded; at += LANES) {
            Floats gain = load_some(gains + at, width - at), real = real_parts(gain), sum = {0};
            Floats imaginary = imaginary_parts(gain) * TURNING;
            UNROLLED for (int64_t i = row; i < row + ROWS_ABREAST; i++) {
                if (i >= rows) break;
                __builtin_prefetch(values + (i + ROWS_ABREAST) * width + at, 0, 2);
                Floats y = load_some(values + i * width + at, (rows_left - i) * width - at);
                y = y * real + swap_parts(y) * imaginary;
                store(self->rows + i * padded + at, y);
                sum += y * y;
            }
            store(squares + at, load(squares + at) + sum);
        }
    if (!find_weights(self)) return;
    for (float *row = self->rows; row < self->rows + rows * padded; row += padded)
        for (int64_t at = 0; at < padded; at += LANES) store(row + at, load(row + at) * load(self->weights + at));
}

/* In place, by Gauss and Jordan. A loaded Gram matrix needs no pivots. */
INLINE void invert(Complex *matrix, const int64_t size) {
    for (int64_t p = 0; p < size; p++) {
        double pivot = 1 / (creal(matrix[p * size + p]) + 1e-300);
        matrix[p * size + p] = 1;
        scale_by(matrix + p * size, pivot, size);
        for (int64_t i = 0; i < size; i++) {
            if (i == p) continue;
            Complex factor = matrix[i * size + p];
            matrix[i * size + p] = 0;
            add_multiple(matrix + i * size, -factor, matrix + p * size, size);
        }
    }
}

/* Fits the sources to some rows by least squares, takes them out, and adds to their images and their sums. */
HOT void take_out_several(Reducer *self, int64_t first, int64_t end, double *sums, Complex *coherence) {
    int64_t count = self->cells->count, padded = self->padded, cell_bins = self->cells->cell_bins;
    float *steering = self->steering, *images = self->images;
    const float *turns = self->turns;
    Complex unmix[count * count], outputs[count], amounts[count], weighted[count];
    double norms[count];
    for (int64_t i = 0; i < count; i++) norms[i] = creal(dot(steering + i * padded, steering + i * padded, padded));
    for (int64_t row = first; row < end; row++) {
        float *y = self->rows + row * padded;
        for (int64_t i = 0; i < count; i++) outputs[i] = dot(steering + i * padded, y, padded);
        for (int64_t i = 0; i < count; i++) {
            unmix[i * count + i] = norms[i] * (1 + LOADING);
            for (int64_t j = 0; j < i; j++) {
                unmix[i * count + j] = dot(steering + i * padded, steering + j * padded, padded);
                unmix[j * count + i] = conj(unmix[i * count + j]);
            }
        }
        invert(unmix, count);
        for (int64_t i = 0; i < count; i++) {
            amounts[i] = 0;
            for (int64_t j = 0; j < count; j++) amounts[i] += times(unmix[i * count + j], outputs[j]);
            double precision = 1 / creal(unmix[i * count + i]);
            double share = precision / (norms[i] + 1e-300), power = squared_magnitude(amounts[i]);
            self->waveforms[i * cell_bins + row] = amounts[i];
            weighted[i] = conj(amounts[i]) * share;
            sums[5 * i] += share * power;
            sums[5 * i + 1] += share * power * (double)row;
            sums[5 * i + 2] += precision * power;
            sums[5 * i + 3] += share * creal(unmix[i * count + i]);
        }
        for (int64_t i = 0; i < count; i++)
            for (int64_t j = 0; j < count; j++) coherence[i * count + j] += times(weighted[i], conj(weighted[j]));
        Floats squares = {0};
        for (int64_t at = 0; at < padded; at += LANES) {
            Floats rest = load(y + at);
            for (int64_t i = 0; i < count; i++) rest -= times_scalar(load(steering + i * padded + at), amounts[i]);
            store(y + at, rest);
            squares += rest * rest;
            for (int64_t i = 0, place = at; i < count; i++, place += padded) {
                Floats response = load(steering + place);
                store(images + place, load(images + place) + conjugate_product(times_scalar(rest, weighted[i]), response));
                store(steering + place, product(response, load(turns + place)));
            }
        }
        self->row_powers[row] = total(squares);
    }
}

/* The same for a lone source. Rows are taken abreast, so that they share each load and store of the steering and the
 * image, and so that no row waits for the sums of the one before. */
INLINE void take_out_lone(Reducer *self, int64_t row, const int rows, float share, double *sums) {
    int64_t padded = self->padded;
    float *y = self->rows + row * padded, *steering = self->steering, *images = self->images;
    const float *turns = self->turns;
    Floats parts[2 * ROWS_ABREAST] = {0}, squares[ROWS_ABREAST] = {0}, real[ROWS_ABREAST], imaginary[ROWS_ABREAST];
    for (int64_t at = 0; at < padded; at += LANES) {
        Floats response = load(steering + at), turn = load(turns + at);
        Floats turn_real = real_parts(turn), turn_imaginary = imaginary_parts(turn) * TURNING;
        UNROLLED for (int i = 0; i < rows; i++) {
            Floats own = load_once(y + i * padded + at), swapped = swap_parts(response);
            parts[2 * i] += response * own, parts[2 * i + 1] += swapped * own;
            response = response * turn_real + swapped * turn_imaginary;
        }
    }
    UNROLLED for (int i = 0; i < rows; i++) {
        float along = total(parts[2 * i]) * share, across = total(parts[2 * i + 1] * TURNING) * share;
        real[i] = (Floats){0} + along, imaginary[i] = TURNING * across;
        double power = squared_magnitude(self->waveforms[row + i] = complex_of(along, across));
        sums[0] += power, sums[1] += power * (double)(row + i);
    }
    for (int64_t at = 0; at < padded; at += LANES) {
        Floats response = load(steering + at), turn = load(turns + at), straight = {0}, crossed = {0};
        Floats turn_real = real_parts(turn), turn_imaginary = imaginary_parts(turn) * TURNING;
        UNROLLED for (int i = 0; i < rows; i++) {
            Floats swapped = swap_parts(response), fitted = response * real[i] + swapped * imaginary[i];
            Floats rest = load(y + i * padded + at) - fitted;
            store(y + i * padded + at, rest);
            squares[i] += rest * rest;
            straight += rest * fitted, crossed += rest * swap_parts(fitted);
            response = response * turn_real + swapped * turn_imaginary;
        }
        Floats upper = SHUFFLE(straight, crossed, EACH_QUAD(1, B + 1, 3, B + 3));
        store(images + at, load(images + at) + upper - SHUFFLE(straight, crossed, EACH_QUAD(0, B + 0, 2, B + 2)) * TURNING);
        store(steering + at, response);
    }
    UNROLLED for (int i = 0; i < rows; i++) self->row_powers[row + i] = total(squares[i]);
}

HOT void take_out_one(Reducer *self, int64_t first, int64_t end, double *sums, Complex *coherence) {
    double norm = creal(dot(self->steering, self->steering, self->padded)), share = 1 / (norm + 1e-30), before = sums[0];
    int64_t row = first;
    for (; row + ROWS_ABREAST <= end; row += ROWS_ABREAST) take_out_lone(self, row, ROWS_ABREAST, (float)share, sums);
    for (; row < end; row++) take_out_lone(self, row, 1, (float)share, sums);
    sums[2] += norm * (sums[0] - before), sums[3] += share * (double)(end - first), *coherence += sums[0] - before;
}

INLINE Complex phasor(double phase) { return complex_of(cos(phase), sin(phase)); }

static void begin_steering(Reducer *self, int64_t window) {
    const Cells *cells = self->cells;
    int64_t elements = self->elements, size = cells->count * elements;
    for (int64_t at = 0; at < size; at++) {
        double lead = cells->leads[window * size + at];
        const float *parts = cells->sizes + 2 * (window * size + at);
        float *turn = self->turns + at / elements * self->padded + 2 * (at % elements);
        Complex step = phasor(cells->scale_step * lead), run = step;
        turn[0] = (float)creal(step), turn[1] = (float)cimag(step);
        for (int bins = 1; bins < RUN_BINS; bins *= 2) run = times(run, run);
        self->phasors[at] = times(phasor(cells->first_scale[window] * lead), complex_of(parts[0], parts[1]));
        self->phasors[2 * size + at] = phasor(cells->scale_step * (double)cells->cell_bins * lead);
        self->phasors[3 * size + at] = run;
    }
}

static void steer_cell(Reducer *self, int64_t rows, int64_t cell) {
    const Cells *cells = self->cells;
    int64_t count = cells->count, elements = self->elements, size = count * elements, padded = self->padded;
    Complex *of_cell = self->phasors, *of_run = of_cell + size;
    double *sums = memset(cells->sources + 5 * cell * count, 0, (size_t)(5 * count) * sizeof(double));
    memset(self->images, 0, (size_t)(count * padded) * sizeof(float));
    for (int64_t at = 0; at < size; at++) of_run[at] = of_cell[at], of_cell[at] = times(of_cell[at], of_cell[2 * size + at]);
    for (int64_t first = 0; first < rows; first += RUN_BINS) {
        for (int64_t i = 0; i < count; i++)
            for (int64_t at = 0; at < 2 * elements; at++)
                self->steering[i * padded + at] = (float)((const double *)(of_run + i * elements))[at] * self->weights[at];
        for (int64_t at = 0; first + RUN_BINS < rows && at < size; at++) of_run[at] = times(of_run[at], of_run[2 * size + at]);
        (count == 1 ? take_out_one : take_out_several)(
            self, first, smaller(first + RUN_BINS, rows), sums, cells->coherence + cell * count * count);
    }
    for (int64_t i = 0; i < count; i++) {
        const float *image = self->images + i * padded;
        memcpy(cells->images + 2 * (cell * count + i) * elements, image, (size_t)(2 * elements) * sizeof(float));
        Floats misfit = {0};
        float scale = (float)(1 / sqrt(sums[5 * i] + 1e-60));
        for (int64_t at = 0; at < padded; at += LANES) {
            Floats scaled = load(image + at) * scale, squares = load(self->steering + i * padded + at);
            squares *= squares;
            misfit += scaled * scaled / (squares + swap_parts(squares) + 1e-30f);
        }
        sums[5 * i + 4] = total(misfit);
    }
}

/* Σ row·conj(waveform) */
HOT void combine_rows(const Reducer *self, int64_t rows, const Complex *waveform) {
    int64_t padded = self->padded;
    memset(self->vector, 0, (size_t)padded * sizeof(float));
    for (int64_t row = 0; row < rows; row += 4) {
        Floats real[4], imaginary[4];
        const float *from[4];
        UNROLLED for (int i = 0; i < 4; i++) {
            Complex factor = row + i < rows ? waveform[row + i] : 0;
            real[i] = (Floats){0} + (float)creal(factor), imaginary[i] = (Floats){0} + (float)cimag(factor);
            from[i] = self->rows + smaller(row + i, rows - 1) * padded;
        }
        for (int64_t at = 0; at < padded; at += LANES) {
            Floats straight = load(self->vector + at), crossed = {0};
            UNROLLED for (int i = 0; i < 4; i++) {
                Floats y = load_once(from[i] + at);
                straight += y * real[i], crossed += y * imaginary[i];
            }
            store(self->vector + at, straight - swap_parts(crossed) * TURNING);
        }
    }
}

/* Power iteration from the strongest row. `rest` gets its eigenvalue and its mean row. */
HOT void find_strongest(Reducer *self, int64_t rows, int64_t steps, double *rest, float *vector) {
    int64_t padded = self->padded, cell_bins = self->cells->cell_bins, strongest = 0;
    Complex *waveform = self->waveforms + self->cells->count * cell_bins;
    for (int64_t row = 0; row < rows; row++) strongest = self->row_powers[row] > self->row_powers[strongest] ? row : strongest;
    for (int64_t step = 0; step < steps; step++) {
        const float *start = step ? self->vector : self->rows + strongest * padded;
        for (int64_t row = 0; row < rows; row++) waveform[row] = dot(start, self->rows + row * padded, padded);
        if (!step) waveform[strongest] -= rest[0] / (double)(cell_bins + 1);
        for (const Complex *known = self->waveforms; known < waveform; known += cell_bins)
            add_multiple(waveform, -inner(known, waveform, rows) / (squared_norm(known, rows) + 1e-300), known, rows);
        scale_by(waveform, 1 / sqrt(squared_norm(waveform, rows) + 1e-300), rows);
        combine_rows(self, rows, waveform);
    }
    rest[2] = creal(dot(self->vector, self->vector, padded));
    for (int64_t row = 0; row < rows; row++) rest[3] += squared_magnitude(waveform[row]) * (double)row;
    for (int64_t at = 0; at < 2 * self->elements; at++) vector[at] = self->vector[at] * self->weights[at];
}

HOT void find_row_powers(Reducer *self, int64_t rows) {
    for (int64_t row = 0; row < rows; row++) {
        Floats squares = {0};
        const float *y = self->rows + row * self->padded;
        for (int64_t at = 0; at < self->padded; at += LANES) squares += load(y + at) * load(y + at);
        self->row_powers[row] = total(squares);
    }
}

void reduce_window(Reducer *self, const float *values, int64_t window) {
    const Cells *cells = self->cells;
    int64_t width = 2 * self->elements, cell = window * (round_up(self->bins, cells->cell_bins) / cells->cell_bins);
    begin_steering(self, window);
    for (int64_t first = 0; first < self->bins; first += cells->cell_bins, cell++) {
        int64_t rows = smaller(cells->cell_bins, self->bins - first);
        gather(self, values + first * width, rows, self->bins - first, cells->gains + window * width);
        if (cells->count) steer_cell(self, rows, cell);
        else find_row_powers(self, rows);
        double *rest = cells->rest + 4 * cell;
        for (int64_t row = 0; row < rows; row++)
            rest[0] += self->row_powers[row], rest[1] += self->row_powers[row] * self->row_powers[row];
        if (cells->steps) find_strongest(self, rows, cells->steps, rest, cells->vectors + cell * width);
    }
}

int rpidoa_reduce_cells(const float *values, int64_t windows, int64_t bins, int64_t elements, const Cells *cells) {
    Reducer self;
    bool opened = open_reducer(&self, cells, bins, elements);
    for (int64_t window = 0; opened && window < windows; window++)
        reduce_window(&self, values + 2 * window * bins * elements, window);
    close_reducer(&self);
    return !opened;
}
