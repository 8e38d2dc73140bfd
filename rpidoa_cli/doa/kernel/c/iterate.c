/* Power iteration on each window in turn, so that all walks but its first find the samples in the cache. */
#include <math.h>

#include "clipping.h"
#include "products.h"
#include "step.h"
#include "vectors.h"

/* R = W·(Σ y·yᴴ/count − mean·meanᴴ)·Wᴴ, for the diagonal W of the weights. */
typedef struct {
    Products products;
    Stepper stepper;
    const Complex *weights; /* or NULL */
    Complex *total, *mean;  /* (elements), for a walk that finds the mean itself */
    double *power;
} Snapshots;

static bool open_snapshots(Snapshots *self, const Block *block, const Complex *weights, const Iteration *iteration) {
    bool opened = open_products(&self->products, block, iteration->width, true);
    opened &= open_stepper(&self->stepper, iteration);
    self->weights = weights;
    self->total = allocate(block->elements * (int64_t)sizeof(Complex));
    self->mean = allocate(block->elements * (int64_t)sizeof(Complex));
    self->power = allocate(block->elements * (int64_t)sizeof(double));
    return opened && self->total && self->mean && self->power;
}

static void close_snapshots(Snapshots *self) {
    close_products(&self->products);
    close_stepper(&self->stepper);
    free(self->total);
    free(self->mean);
    free(self->power);
}

/* Puts R·v into the stepper for the vectors from `first` on. With `finds_sums`, the walk also fills `total`, `power`
 * and `mean` of `self`, in time for that mean to be the one that is removed. */
static void multiply(
    Snapshots *self, int64_t window, int64_t first, int64_t length, double count, const Complex *mean,
    bool finds_sums) {
    const Iteration *iteration = self->stepper.iteration;
    int64_t elements = iteration->elements, rows = iteration->width - first;
    const Complex *vectors = iteration->vectors + (window * iteration->width + first) * elements;
    const Complex *weights = self->weights;
    Complex *images = self->stepper.images + first * elements;
    if (weights) {
        for (int64_t at = 0; at < rows * elements; at += elements)
            for (int64_t n = 0; n < elements; n++)
                self->stepper.spare[at + n] = times(vectors[at + n], conj(weights[n]));
        vectors = self->stepper.spare;
    }
    walk(&self->products, length, vectors, rows, images, finds_sums ? self->total : NULL, self->power);
    for (int64_t n = 0; finds_sums && n < elements; n++) self->mean[n] = self->total[n] * (1 / count);
    for (int64_t at = 0; at < rows * elements; at += elements) {
        scale_by(images + at, 1 / count, elements);
        if (mean) add_multiple(images + at, -inner(mean, vectors + at, elements), mean, elements);
        for (int64_t n = 0; weights && n < elements; n++) images[at + n] = times(images[at + n], weights[n]);
    }
}

static void warm_up(Snapshots *self, int64_t window, bool remove_mean) {
    const Iteration *iteration = self->stepper.iteration;
    if (!iteration->warms_up[window] || iteration->iterations[window]) return;
    int64_t length = smaller(iteration->warm_up_snapshots, self->products.reader.block->length);
    int64_t size = iteration->width * iteration->elements;
    Complex *vectors = iteration->vectors + window * size;
    for (int64_t done = 0; done < iteration->warm_up_products; done++) {
        multiply(self, window, 0, length, (double)length, remove_mean ? self->mean : NULL, done == 0);
        /* A little of the old vectors stays, in case these snapshots are silent. */
        scale_by(vectors, 1e-6 * sqrt(squared_norm(self->stepper.images, size)) + 1e-100, size);
        add_multiple(vectors, 1, self->stepper.images, size);
        orthonormalise(vectors, iteration->width, iteration->elements);
    }
}

static void advance(Snapshots *self, int64_t window, double count, const Complex *mean, double trace, int64_t limit) {
    const Iteration *iteration = self->stepper.iteration;
    while (is_open(iteration, window) && iteration->iterations[window] < limit) {
        multiply(self, window, iteration->settled[window], self->products.reader.block->length, count, mean, false);
        step(&self->stepper, window, trace);
    }
}

/* Σ x[t + 1]·conj(x[t]) over Σ |x|². It overwrites `x`, which has room for two vectors more. */
static Complex lag_of(float *x, int64_t length, bool remove_mean) {
    int64_t floats = 2 * length;
    Floats sums = {0}, powers = {0}, straight = {0}, crossed = {0};
    memset(x + floats, 0, 2 * sizeof(Floats));
    for (int64_t at = 0; remove_mean && at < floats; at += LANES) sums += load(x + at);
    float mean[2] = {0, 0};
    for (int lane = 0; lane < LANES; lane++) mean[lane % 2] += sums[lane] / (float)length;
    for (int64_t at = 0; at < floats; at += LANES) store(x + at, load(x + at) - repeat_pair(mean));
    memset(x + floats, 0, 2 * sizeof(Floats));
    for (int64_t at = 0; at < floats; at += LANES) {
        Floats now = load(x + at), next = load(x + at + 2);
        powers += now * now;
        straight += next * now;
        crossed += next * swap_parts(now);
    }
    double power = 1e-300, real = 0, imaginary = 0;
    for (int lane = 0; lane < LANES; lane++) {
        power += powers[lane];
        real += straight[lane];
        imaginary += lane % 2 ? crossed[lane] : -crossed[lane];
    }
    return complex_of(real / power, imaginary / power);
}

int rpidoa_iterate_snapshots(
    const Block *block, const double *count, const Complex *mean, const Complex *weights, const double *trace,
    const Iteration *iteration) {
    Snapshots self;
    bool opened = open_snapshots(&self, block, weights, iteration);
    for (int64_t window = 0; opened && window < block->windows; window++) {
        if (!is_open(iteration, window)) continue;
        seek_window(&self.products.reader, window);
        warm_up(&self, window, mean != NULL);
        advance(
            &self, window, count[window], mean ? mean + window * block->elements : NULL, trace[window],
            iteration->limit);
    }
    close_snapshots(&self);
    return !opened;
}

int rpidoa_sum_and_iterate(
    const Block *block, const Sums *sums, const Complex *weights, bool remove_mean, double most_power,
    const Pause *pause, const Iteration *iteration) {
    Snapshots self;
    bool opened = open_snapshots(&self, block, weights, iteration);
    int64_t elements = block->elements;
    double count = (double)block->length;
    const Complex *mean = remove_mean ? self.mean : NULL;
    if (iteration->width == 1) self.products.trail = allocate((2 * block->length + 3 * LANES) * (int64_t)sizeof(float));
    for (int64_t window = 0; opened && window < block->windows; window++) {
        seek_window(&self.products.reader, window);
        warm_up(&self, window, remove_mean);
        multiply(&self, window, 0, block->length, count, mean, true);
        memcpy(sums->total + window * elements, self.total, (size_t)elements * sizeof(Complex));
        memcpy(sums->power + window * elements, self.power, (size_t)elements * sizeof(double));
        look_for_clipping(&self.products.reader, sums, window);

        double trace = 0, loudest = 0, power = 0;
        for (int64_t n = 0; n < elements; n++) {
            double own = self.power[n] / count - (mean ? squared_magnitude(mean[n]) : 0);
            own = (own > 0 ? own : 0) * (weights ? squared_magnitude(weights[n]) : 1);
            trace += own;
            loudest = own > loudest ? own : loudest;
            power += self.power[n];
        }
        /* A silent window has nothing to find, and one that may have overflowed is left for repair. */
        if (!(trace > 0 && power < most_power * count * (double)elements)) continue;
        step(&self.stepper, window, trace);
        advance(&self, window, count, mean, trace, pause->steps);
        const double *values = iteration->values + window * iteration->width;
        double unsettled = values[smaller(iteration->settled[window], iteration->width - 1)];
        if (values[0] >= pause->below * loudest && !(unsettled / pause->above > loudest))
            advance(&self, window, count, mean, trace, iteration->limit);
        if (self.products.trail && !is_open(iteration, window))
            iteration->lags[window] = lag_of(self.products.trail, block->length, remove_mean);
    }
    close_snapshots(&self);
    return !opened;
}

int rpidoa_iterate_matrices(const Complex *matrices, const double *trace, const Iteration *iteration) {
    Stepper stepper;
    bool opened = open_stepper(&stepper, iteration);
    int64_t elements = iteration->elements, width = iteration->width;
    for (int64_t window = 0; opened && window < iteration->windows; window++) {
        const Complex *matrix = matrices + window * elements * elements;
        const Complex *vectors = iteration->vectors + window * width * elements;
        while (is_open(iteration, window)) {
            for (int64_t i = iteration->settled[window]; i < width; i++) {
                /* R is Hermitian, so its columns are its rows conjugated: R·v = conj(Σ conj(v[n])·row n). */
                Complex *image = stepper.images + i * elements;
                memset(image, 0, (size_t)elements * sizeof(Complex));
                for (int64_t n = 0; n < elements; n++)
                    add_multiple(image, conj(vectors[i * elements + n]), matrix + n * elements, elements);
                for (int64_t n = 0; n < elements; n++) image[n] = conj(image[n]);
            }
            step(&stepper, window, trace[window]);
        }
    }
    close_stepper(&stepper);
    return !opened;
}
