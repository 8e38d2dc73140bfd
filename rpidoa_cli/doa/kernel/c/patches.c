/* The two hot loops of a scan: the filter bank's fold, and the strongest components of each patch. */
#include <math.h>

#include "kernel.h"
#include "simd.h"

/* Frames that are folded together share their taps, and most of their samples. */
#define FOLDED_TOGETHER 4

INLINE void fold_frames(
    const LooseFloat *samples, const int frames, int64_t bins, int64_t width, const float *taps, const float *gains,
    float *folded) {
    int64_t frame_floats = bins * width;
    for (int64_t bin = 0; bin < bins; bin++) {
        const LooseFloat *from = samples + bin * width;
        float *to = folded + bin * width;
        /* A last vector spills into the next row, which then writes over it. A frame's last row has none. */
        bool may_spill = frame_floats - bin * width >= round_up(width, LANES);
        int64_t at = 0;
        for (; may_spill ? at < width : at + LANES <= width; at += LANES) {
            Floats weights[FOLDED_TAPS], rows[FOLDED_TOGETHER + FOLDED_TAPS - 1];
            UNROLLED for (int tap = 0; tap < FOLDED_TAPS; tap++)
                weights[tap] = load(gains + at) * taps[tap * bins + bin];
            UNROLLED for (int row = 0; row < frames + FOLDED_TAPS - 1; row++)
                rows[row] = load_once(from + row * frame_floats + at);
            UNROLLED for (int frame = 0; frame < frames; frame++) {
                Floats sum = {0};
                UNROLLED for (int tap = 0; tap < FOLDED_TAPS; tap++) sum += rows[frame + tap] * weights[tap];
                store(to + frame * frame_floats + at, sum);
            }
        }
        for (; at < width; at++)
            for (int frame = 0; frame < frames; frame++) {
                float sum = 0;
                for (int tap = 0; tap < FOLDED_TAPS; tap++)
                    sum += from[(frame + tap) * frame_floats + at] * (gains[at] * taps[tap * bins + bin]);
                to[frame * frame_floats + at] = sum;
            }
    }
}

void rpidoa_fold(
    const float *samples, int64_t frames, int64_t bins, int64_t width, const float *taps, const float *gains,
    float *folded) {
    int64_t at = 0, frame_floats = bins * width, end = frames * frame_floats;
    for (; at < frames / FOLDED_TOGETHER * FOLDED_TOGETHER * frame_floats; at += FOLDED_TOGETHER * frame_floats)
        fold_frames(samples + at, FOLDED_TOGETHER, bins, width, taps, gains, folded + at);
    for (; at < end; at += frame_floats) fold_frames(samples + at, 1, bins, width, taps, gains, folded + at);
}

/* One channel of a patch, or a waveform: the frames of the lower bin, and then those of the upper. */
#define CELLS (2 * PATCH_FRAMES)
#define CELL_VECTORS (CELLS / LANES)
typedef union {
    struct {
        Floats real[CELL_VECTORS], imaginary[CELL_VECTORS];
    };
    float values[2][CELLS];
} Cells;

INLINE Floats powers_of(const Cells *cells) {
    Floats powers = {0};
    UNROLLED for (int v = 0; v < CELL_VECTORS; v++)
        powers += cells->real[v] * cells->real[v] + cells->imaginary[v] * cells->imaginary[v];
    return powers;
}

INLINE float total(Floats values) {
    values = fold_lanes(values, values);
    values = fold_lanes(values, values);
    for (int lanes = LANES; lanes > 4; lanes /= 2) values = fold_quads(values, values);
    return values[0];
}

INLINE Cells of_unit_length(Cells cells) {
    float scale = 1 / sqrtf(total(powers_of(&cells)) + 1e-37f);
    UNROLLED for (int v = 0; v < CELL_VECTORS; v++) cells.real[v] *= scale, cells.imaginary[v] *= scale;
    return cells;
}

/* The channels come in whole groups of PAIRS, which zeros fill up. */
INLINE void correlate(const Cells *channels, int64_t padded, const Cells *waveform, float *vector) {
    for (int64_t n = 0; n < padded; n += PAIRS) {
        Floats sums[LANES];
        UNROLLED for (int i = 0; i < PAIRS; i++) {
            const Cells *x = channels + n + i;
            sums[2 * i] = sums[2 * i + 1] = (Floats){0};
            UNROLLED for (int v = 0; v < CELL_VECTORS; v++) {
                Floats real = in_register(x->real[v]), imaginary = in_register(x->imaginary[v]);
                sums[2 * i] = sums[2 * i] + real * waveform->real[v] + imaginary * waveform->imaginary[v];
                sums[2 * i + 1] = sums[2 * i + 1] + imaginary * waveform->real[v] - real * waveform->imaginary[v];
            }
        }
        store(vector + 2 * n, sum_each(sums));
    }
}

INLINE Cells beam(const Cells *channels, int64_t elements, const float *vector) {
    Cells straight = {0}, crossed = {0};
    for (int64_t n = 0; n < elements; n++)
        UNROLLED for (int v = 0; v < CELL_VECTORS; v++) {
            Floats real = in_register(channels[n].real[v]), imaginary = in_register(channels[n].imaginary[v]);
            straight.real[v] += real * vector[2 * n];
            straight.imaginary[v] += imaginary * vector[2 * n];
            crossed.real[v] += imaginary * vector[2 * n + 1];
            crossed.imaginary[v] += real * vector[2 * n + 1];
        }
    UNROLLED for (int v = 0; v < CELL_VECTORS; v++)
        straight.real[v] += crossed.real[v], straight.imaginary[v] -= crossed.imaginary[v];
    return straight;
}

INLINE void take_out(Cells *channels, int64_t elements, const float *vector, const Cells *waveform) {
    Cells wave = *waveform;
    for (int64_t n = 0; n < elements; n++) {
        Cells *x = channels + n;
        float real = vector[2 * n], imaginary = vector[2 * n + 1];
        UNROLLED for (int v = 0; v < CELL_VECTORS; v++) {
            x->real[v] = x->real[v] - wave.real[v] * real + wave.imaginary[v] * imaginary;
            x->imaginary[v] = x->imaginary[v] - wave.imaginary[v] * real - wave.real[v] * imaginary;
        }
    }
}

/* What each cell is multiplied by for a sum. */
typedef struct {
    float frame[CELLS], upper[CELLS], has_next[CELLS], quarter[4][CELLS];
} Masks;

/* The first moment in time, the second, the share of the upper bin, and the lag of one frame. */
INLINE void describe(const Cells *waveform, const Masks *masks, float *moments) {
    float flat[2 * CELLS + 1] = {0};
    memcpy(flat, waveform, sizeof *waveform);
    Floats sums[2 * LANES] = {0};
    UNROLLED for (int v = 0; v < CELL_VECTORS; v++) {
        Floats real = waveform->real[v], imaginary = waveform->imaginary[v], frame = load(masks->frame + v * LANES);
        Floats power = real * real + imaginary * imaginary, has_next = load(masks->has_next + v * LANES);
        Floats next_real = load(flat + v * LANES + 1) * has_next;
        Floats next_imaginary = load(flat + CELLS + v * LANES + 1) * has_next;
        sums[0] += power * frame;
        sums[1] += power * frame * frame;
        sums[2] += power * load(masks->upper + v * LANES);
        sums[3] += next_real * real + next_imaginary * imaginary;
        sums[4] += next_imaginary * real - next_real * imaginary;
    }
    Floats totals[2] = {sum_each(sums), sum_each(sums + LANES)};
    memcpy(moments, totals, 5 * sizeof(float));
}

/* The power that is left: in the lower bin, in the upper, and in each quarter of the frames. */
INLINE void describe_rest(const Cells *channels, int64_t elements, const Masks *masks, float *rest) {
    Floats sums[2 * LANES] = {0};
    UNROLLED for (int v = 0; v < CELL_VECTORS; v++) {
        Floats power = {0}, upper = load(masks->upper + v * LANES);
        for (int64_t n = 0; n < elements; n++)
            power += channels[n].real[v] * channels[n].real[v] + channels[n].imaginary[v] * channels[n].imaginary[v];
        sums[0] += power * (1 - upper);
        sums[1] += power * upper;
        UNROLLED for (int part = 0; part < 4; part++) sums[2 + part] += power * load(masks->quarter[part] + v * LANES);
    }
    Floats totals[2] = {sum_each(sums), sum_each(sums + LANES)};
    memcpy(rest, totals, 6 * sizeof(float));
}

/* From snapshots to channels. `first` is the lower bin's first frame, and no read goes past `end`. */
INLINE void gather(const float *first, const float *end, int64_t bins, int64_t elements, Cells *channels) {
    int64_t width = 2 * elements;
    for (int64_t n = 0; n < elements; n += PAIRS)
        for (int cell = 0; cell < CELLS; cell += LANES) {
            Floats halves[2][PAIRS];
            UNROLLED for (int half = 0; half < 2; half++) {
                Floats rows[PAIRS];
                UNROLLED for (int i = 0; i < PAIRS; i++) {
                    int at = cell + half * PAIRS + i;
                    const float *from = first + (at % PATCH_FRAMES * bins + at / PATCH_FRAMES) * width + 2 * n;
                    if (end - from >= LANES) rows[i] = load(from);
                    else rows[i] = (Floats){0}, memcpy(rows + i, from, (size_t)(end - from) * sizeof(float));
                }
                transpose_pairs(rows, halves[half]);
            }
            UNROLLED for (int i = 0; i < PAIRS; i++) {
                if (n + i >= elements) break;
                channels[n + i].real[cell / LANES] = SHUFFLE(halves[0][i], halves[1][i], EVEN_LANES(0));
                channels[n + i].imaginary[cell / LANES] = SHUFFLE(halves[0][i], halves[1][i], EVEN_LANES(1));
            }
        }
}

/* Each step of one patch waits for the step before. So a few patches take turns, if they fit in the cache together. */
#define MOST_TOGETHER 4
#define TOGETHER_ELEMENTS 64

int rpidoa_find_components(
    const float *spectra, int64_t columns, int64_t bins, int64_t elements, const int64_t *starts, int64_t count,
    int64_t steps, float *vectors, float *moments, float *rest) {
    int64_t padded = round_up(elements, PAIRS), column_floats = PATCH_FRAMES * bins * 2 * elements;
    int64_t patches = columns * bins / 2, most = padded * MOST_TOGETHER <= TOGETHER_ELEMENTS ? MOST_TOGETHER : 1;
    Cells *channels = allocate_zeros(most * padded * (int64_t)sizeof(Cells)), waveforms[MOST_TOGETHER];
    float *vector = allocate(most * 2 * padded * (int64_t)sizeof(float));
    Masks masks;
    for (int cell = 0; cell < CELLS; cell++) {
        int frame = cell % PATCH_FRAMES;
        masks.frame[cell] = (float)frame + 0.5f;
        masks.upper[cell] = cell >= PATCH_FRAMES;
        masks.has_next[cell] = frame + 1 < PATCH_FRAMES;
        for (int part = 0; part < 4; part++) masks.quarter[part][cell] = 4 * frame / PATCH_FRAMES == part;
    }
    bool opened = channels && vector;
    for (int64_t patch = 0; opened && patch < patches; patch += most) {
        int64_t together = patches - patch < most ? patches - patch : most;
        for (int64_t i = 0; i < together; i++) {
            int64_t column = (patch + i) / (bins / 2), row = (patch + i) % (bins / 2);
            const float *first = spectra + column * column_floats + row * 4 * elements;
            gather(first, spectra + columns * column_floats, bins, elements, channels + i * padded);
        }
        for (int64_t component = 0; component < count; component++) {
            for (int64_t i = 0; i < together; i++) waveforms[i] = channels[i * padded + starts[component]];
            for (int64_t step = 0;; step++) {
                for (int64_t i = 0; i < together; i++) waveforms[i] = of_unit_length(waveforms[i]);
                for (int64_t i = 0; i < together; i++)
                    correlate(channels + i * padded, padded, waveforms + i, vector + i * 2 * padded);
                if (step == steps) break;
                for (int64_t i = 0; i < together; i++)
                    waveforms[i] = beam(channels + i * padded, elements, vector + i * 2 * padded);
            }
            for (int64_t i = 0; i < together; i++) {
                int64_t found = (patch + i) * count + component;
                take_out(channels + i * padded, elements, vector + i * 2 * padded, waveforms + i);
                memcpy(vectors + found * 2 * elements, vector + i * 2 * padded, (size_t)(2 * elements) * sizeof(float));
                describe(waveforms + i, &masks, moments + 5 * found);
            }
        }
        for (int64_t i = 0; i < together; i++)
            describe_rest(channels + i * padded, elements, &masks, rest + 6 * (patch + i));
    }
    free(channels);
    free(vector);
    return !opened;
}
