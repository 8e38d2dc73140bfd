/* Power iteration on each window in turn, so that all walks but its first find the samples in the cache. */
#include <math.h>

#include "clipping.h"
#include "step.h"
#include "sums.h"
#include "vectors.h"

/* R = W·(Σ y·yᴴ/count − mean·meanᴴ)·Wᴴ, for the diagonal W of the weights. */
typedef struct {
    Products products;
    Stepper stepper;
    const Complex *weights; /* or NULL */
    Complex *total, *mean;  /* (elements), for a walk that finds the mean itself */
    double *power;
    Complex *taps;          /* (width, elements): the weighted vectors of the last product */
    Complex *matrix;        /* R itself, where a small array has formed it; or NULL */
    Complex *lagged;        /* where the next product leaves its lag images too; or NULL */
} Snapshots;

static bool open_snapshots(Snapshots *self, const Block *block, const Complex *weights, const Iteration *iteration) {
    bool opened = open_products(&self->products, block, iteration->width, true);
    opened &= open_stepper(&self->stepper, iteration);
    self->weights = weights;
    self->total = allocate(block->elements * (int64_t)sizeof(Complex));
    self->mean = allocate(block->elements * (int64_t)sizeof(Complex));
    self->power = allocate(block->elements * (int64_t)sizeof(double));
    self->taps = allocate(iteration->width * block->elements * (int64_t)sizeof(Complex));
    self->matrix = self->lagged = NULL;
    return opened && self->total && self->mean && self->power && self->taps;
}

static void close_snapshots(Snapshots *self) {
    close_products(&self->products);
    close_stepper(&self->stepper);
    free(self->total);
    free(self->mean);
    free(self->power);
    free(self->taps);
    free(self->matrix);
}

/* Weighting the vectors stands in for weighting the samples. */
static void set_weighted_taps(Snapshots *self, const Complex *vectors, int64_t rows) {
    int64_t elements = self->stepper.iteration->elements;
    memcpy(self->taps, vectors, (size_t)(rows * elements) * sizeof(Complex));
    for (int64_t at = 0; self->weights && at < rows * elements; at += elements)
        for (int64_t n = 0; n < elements; n++) self->taps[at + n] = times(vectors[at + n], conj(self->weights[n]));
}

/* Puts R·v into the stepper for the vectors that have not settled. */
static void multiply_matrix(Stepper *stepper, const Complex *matrix, int64_t window) {
    const Iteration *iteration = stepper->iteration;
    int64_t elements = iteration->elements;
    for (int64_t i = iteration->settled[window]; i < iteration->width; i++) {
        /* R is Hermitian, so its columns are its rows conjugated: R·v = conj(Σ conj(v[n])·row n). */
        const Complex *vector = iteration->vectors + (window * iteration->width + i) * elements;
        Complex *image = stepper->images + i * elements;
        memset(image, 0, (size_t)elements * sizeof(Complex));
        for (int64_t n = 0; n < elements; n++) add_multiple(image, conj(vector[n]), matrix + n * elements, elements);
        for (int64_t n = 0; n < elements; n++) image[n] = conj(image[n]);
    }
}

/* Puts R·v into the stepper for the vectors from `first` on. With `finds_sums`, the walk also fills `total`, `power`
 * and `mean` of `self`, in time for that mean to be the one that is removed. */
static void multiply(
    Snapshots *self, int64_t window, int64_t first, int64_t length, double count, const Complex *mean,
    bool finds_sums) {
    const Iteration *iteration = self->stepper.iteration;
    int64_t elements = iteration->elements, rows = iteration->width - first;
    const Complex *vectors = self->taps, *weights = self->weights;
    Complex *images = self->stepper.images + first * elements;
    set_weighted_taps(self, iteration->vectors + (window * iteration->width + first) * elements, rows);
    walk(&self->products, length, vectors, rows, (Yield){images, self->lagged, mean, finds_sums ? self->total : NULL, self->power});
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
        int64_t length = self->products.reader.block->length;
        if (self->matrix) multiply_matrix(&self->stepper, self->matrix, window);
        else multiply(self, window, iteration->settled[window], length, count, mean, false);
        step(&self->stepper, window, trace);
    }
}

/* Takes the steps before the pause. The one that is likely to be a lone vector's last gives the lag images too, whose
 * vector is near enough to the one after it. Gives whether the last step did. */
static bool advance_with_lag(
    Snapshots *self, int64_t window, const Complex *mean, double trace, double least_value, int64_t limit) {
    const Iteration *iteration = self->stepper.iteration;
    bool may_ride = iteration->lagged && iteration->width == 1 && !self->matrix, has_lag = false;
    for (int64_t done; is_open(iteration, window) && (done = iteration->iterations[window]) < limit;) {
        double value = iteration->values[window * iteration->width];
        /* After a step from a unit vector, value² is about the eigenvalue times one channel's power. */
        bool is_nearly_all = value * value * (double)iteration->elements > 0.8 * trace * trace;
        has_lag = may_ride && (done > 1 ? value >= least_value : is_nearly_all);
        self->lagged = has_lag ? iteration->lagged + window * iteration->elements : NULL;
        advance(self, window, (double)self->products.reader.block->length, mean, trace, done + 1);
    }
    self->lagged = NULL;
    return has_lag;
}

static void finish_lag_images(Snapshots *self, int64_t window, const Complex *mean, bool are_summed) {
    const Iteration *iteration = self->stepper.iteration;
    int64_t elements = iteration->elements, size = iteration->width * elements;
    int64_t length = self->products.reader.block->length;
    Complex *images = iteration->lagged + window * size;
    if (!are_summed) {
        set_weighted_taps(self, iteration->vectors + window * size, iteration->width);
        walk(&self->products, length, self->taps, iteration->width, (Yield){.lagged = images, .mean = mean});
    }
    scale_by(images, 1 / (double)larger(length - 1, 1), size);
    for (int64_t at = 0; self->weights && at < size; at += elements)
        for (int64_t n = 0; n < elements; n++) images[at + n] = times(images[at + n], self->weights[n]);
}

/* The first walk over a window of a small array, which gives R and its first product. */
static void form_matrix(Snapshots *self, Outer *outer, const Sums *sums, int64_t window, bool remove_mean) {
    int64_t elements = self->stepper.iteration->elements;
    double share = 1 / (double)outer->reader.block->length;
    const Complex *products = sums->outer + window * elements * elements, *weights = self->weights;
    sum_outer(outer, sums, window);
    for (int64_t n = 0; n < elements; n++) self->mean[n] = sums->total[window * elements + n] * share;
    for (int64_t m = 0; m < elements; m++) {
        Complex *row = self->matrix + m * elements, own_mean = remove_mean ? self->mean[m] : 0;
        for (int64_t n = 0; n < elements; n++)
            row[n] = products[m * elements + n] * share - times(own_mean, conj(self->mean[n]));
        for (int64_t n = 0; weights && n < elements; n++) row[n] = times(row[n], times(weights[m], conj(weights[n])));
    }
    multiply_matrix(&self->stepper, self->matrix, window);
}

/* The same for a large array, which forms no matrix. */
static void walk_first(Snapshots *self, const Sums *sums, int64_t window, bool remove_mean) {
    const Block *block = self->products.reader.block;
    warm_up(self, window, remove_mean);
    multiply(self, window, 0, block->length, (double)block->length, remove_mean ? self->mean : NULL, true);
    memcpy(sums->total + window * block->elements, self->total, (size_t)block->elements * sizeof(Complex));
    memcpy(sums->power + window * block->elements, self->power, (size_t)block->elements * sizeof(double));
    look_for_clipping(&self->products.reader, sums, window);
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
    Outer outer = {0};
    if (sums->outer) {
        self.matrix = allocate(elements * elements * (int64_t)sizeof(Complex));
        opened &= open_outer(&outer, block) && self.matrix;
    }
    for (int64_t window = 0; opened && window < block->windows; window++) {
        seek_window(&self.products.reader, window);
        if (sums->outer) form_matrix(&self, &outer, sums, window, remove_mean);
        else walk_first(&self, sums, window, remove_mean);
        fetch_next_window(&self.products.reader, sums->outer ? 1 : 2);

        const double *powers = sums->power + window * elements;
        double trace = 0, loudest = 0, power = 0;
        for (int64_t n = 0; n < elements; n++) {
            double own = powers[n] / count - (mean ? squared_magnitude(mean[n]) : 0);
            own = (own > 0 ? own : 0) * (weights ? squared_magnitude(weights[n]) : 1);
            trace += own;
            loudest = own > loudest ? own : loudest;
            power += powers[n];
        }
        /* A silent window has nothing to find, and one that may have overflowed is left for repair. */
        if (!(trace > 0 && power < most_power * count * (double)elements)) continue;
        step(&self.stepper, window, trace);
        bool has_lag = advance_with_lag(&self, window, mean, trace, pause->below * loudest, pause->steps);
        int64_t paused_at = iteration->iterations[window];
        const double *values = iteration->values + window * iteration->width;
        double unsettled = values[smaller(iteration->settled[window], iteration->width - 1)];
        bool is_clear = values[0] >= pause->below * loudest;
        if (is_clear && !(unsettled / pause->above > loudest))
            advance(&self, window, count, mean, trace, iteration->limit);
        if (iteration->lagged && (is_clear || !is_open(iteration, window)))
            finish_lag_images(&self, window, mean, has_lag && iteration->iterations[window] == paused_at);
    }
    close_outer(&outer);
    close_snapshots(&self);
    return !opened;
}

int rpidoa_iterate_matrices(const Complex *matrices, const double *trace, const Iteration *iteration) {
    Stepper stepper;
    bool opened = open_stepper(&stepper, iteration);
    for (int64_t window = 0; opened && window < iteration->windows; window++)
        while (is_open(iteration, window)) {
            multiply_matrix(&stepper, matrices + window * iteration->elements * iteration->elements, window);
            step(&stepper, window, trace[window]);
        }
    close_stepper(&stepper);
    return !opened;
}
