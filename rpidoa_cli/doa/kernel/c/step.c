#include "step.h"

#include <math.h>

#include "vectors.h"

bool open_stepper(Stepper *stepper, const Iteration *iteration) {
    int64_t width = iteration->width, block_bytes = width * iteration->elements * (int64_t)sizeof(Complex);
    *stepper = (Stepper){
        .iteration = iteration,
        .images = allocate(block_bytes),
        .spare = allocate(block_bytes),
        .small = allocate(2 * width * width * (int64_t)sizeof(Complex)),
        .previous = allocate(width * (int64_t)sizeof(double)),
    };
    return stepper->images && stepper->spare && stepper->small && stepper->previous;
}

void close_stepper(Stepper *stepper) {
    free(stepper->images);
    free(stepper->spare);
    free(stepper->small);
    free(stepper->previous);
}

bool is_open(const Iteration *iteration, int64_t window) {
    return iteration->settled[window] < iteration->needed[window] && iteration->iterations[window] < iteration->limit;
}

INLINE double at_least(double value, double least) { return value > least ? value : least; }

/* A settled vector counts as exact, and the others lose what they have along it. */
static void deflate(Stepper *stepper, const Complex *vectors, const double *values, int64_t settled) {
    int64_t elements = stepper->iteration->elements;
    for (int64_t i = 0; i < stepper->iteration->width; i++) {
        Complex *image = stepper->images + i * elements;
        if (i < settled)
            for (int64_t n = 0; n < elements; n++) image[n] = values[i] * vectors[i * elements + n];
        else
            project_out(image, vectors, settled, elements);
    }
}

static void recombine(Stepper *stepper, Complex *rows, const Complex *rotation) {
    int64_t width = stepper->iteration->width, elements = stepper->iteration->elements;
    size_t bytes = (size_t)(width * elements) * sizeof(Complex);
    memcpy(stepper->spare, rows, bytes);
    memset(rows, 0, bytes);
    for (int64_t i = 0; i < width; i++)
        for (int64_t j = 0; j < width; j++)
            add_multiple(rows + i * elements, rotation[i * width + j], stepper->spare + j * elements, elements);
}

/* The Rayleigh-Ritz step: the best eigenvectors within the span of the block, and their images. */
static void rotate_to_eigenvectors(Stepper *stepper, Complex *vectors, double *values) {
    int64_t width = stepper->iteration->width, elements = stepper->iteration->elements;
    if (width == 1) {
        values[0] = creal(inner(vectors, stepper->images, elements));
        return;
    }
    Complex *projected = stepper->small, *rotation = projected + width * width;
    for (int64_t i = 0; i < width; i++)
        for (int64_t j = 0; j <= i; j++) {
            Complex entry = inner(vectors + i * elements, stepper->images + j * elements, elements);
            projected[j * width + i] = conj(entry);
            projected[i * width + j] = i == j ? creal(entry) : entry;
        }
    decompose(projected, width, values, rotation);
    recombine(stepper, vectors, rotation);
    recombine(stepper, stepper->images, rotation);
}

/* The relative residuals, and the eigenvalues of the next vectors. The present vectors are overwritten. */
static void measure(const Stepper *stepper, Complex *vectors, double *values, double *residuals) {
    int64_t width = stepper->iteration->width, elements = stepper->iteration->elements;
    double sizes[width], largest = 0;
    for (int64_t i = 0; i < width; i++) {
        sizes[i] = sqrt(squared_norm(stepper->images + i * elements, elements));
        largest = at_least(largest, sizes[i]);
    }
    for (int64_t i = 0; i < width; i++) {
        double value = at_least(values[i], 1e-12 * largest + 1e-140);
        Complex *error = vectors + i * elements;
        for (int64_t n = 0; n < elements; n++) error[n] = stepper->images[i * elements + n] - value * error[n];
        residuals[i] = sqrt(squared_norm(error, elements)) / value;
        values[i] = at_least(sizes[i], value);
    }
}

static int64_t count_settled(const Stepper *stepper, int64_t window, double trace) {
    const Iteration *rule = stepper->iteration;
    int64_t width = rule->width, done = rule->iterations[window];
    const double *values = rule->values + window * width, *residuals = rule->residuals + window * width;
    double unexplained = trace;
    for (int64_t i = 0; i < width; i++) unexplained -= values[i];
    double noise = at_least(unexplained, rule->least_noise_share * trace) / (double)larger(rule->elements - width, 1);

    for (int64_t i = 0; i < width; i++) {
        if (residuals[i] * values[i] <= rule->precision * values[0]) continue;
        if (rule->tolerance > 0 && residuals[i] <= rule->tolerance) continue;
        if (rule->tolerance > 0 || done == 1) return i;
        bool bounds_rate = done == 2 && !rule->warms_up[window];
        double rate = bounds_rate ? unexplained / values[i] : residuals[i] / (stepper->previous[i] + 1e-300);
        double gap = at_least(values[i] / noise - 1, 1e-9);
        double variance = (gap + 1) / (rule->snapshots[window] * gap * gap);
        double wanted = rule->share_of_bound * sqrt(variance / 2);
        if (wanted > rule->loosest_error) wanted = rule->loosest_error;
        if (!(residuals[i] * rate <= wanted * (1 - rate))) return i;
    }
    return width;
}

void step(Stepper *stepper, int64_t window, double trace) {
    const Iteration *iteration = stepper->iteration;
    int64_t width = iteration->width, size = width * iteration->elements, done = iteration->iterations[window];
    size_t bytes = (size_t)size * sizeof(Complex);
    Complex *vectors = iteration->vectors + window * size;
    double *values = iteration->values + window * width, *residuals = iteration->residuals + window * width;
    if (done < iteration->remembered)
        memcpy(iteration->history + (window * iteration->remembered + done) * size, vectors, bytes);
    memcpy(stepper->previous, residuals, (size_t)width * sizeof(double));

    deflate(stepper, vectors, values, iteration->settled[window]);
    rotate_to_eigenvectors(stepper, vectors, values);
    measure(stepper, vectors, values, residuals);
    memcpy(vectors, stepper->images, bytes);
    orthonormalise(vectors, width, iteration->elements);
    iteration->iterations[window] = done + 1;
    iteration->settled[window] = count_settled(stepper, window, trace);
}
