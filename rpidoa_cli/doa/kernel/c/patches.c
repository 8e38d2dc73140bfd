/* The strongest components of each patch of a scan, found while its column of frames is in the cache. */
#include <math.h>

#include "channelizer.h"
#include "sums.h"

/* One channel of a patch, or a waveform: the frames of the lower bin, and then those of the upper. */
#define CELLS (2 * PATCH_FRAMES)
#define CELL_VECTORS (CELLS / LANES)
typedef union {
    struct {
        Floats real[CELL_VECTORS], imaginary[CELL_VECTORS];
    };
    float values[2][CELLS];
} Waveform;

INLINE Floats powers_of(const Waveform *cells) {
    Floats powers = {0};
    UNROLLED for (int v = 0; v < CELL_VECTORS; v++)
        powers += cells->real[v] * cells->real[v] + cells->imaginary[v] * cells->imaginary[v];
    return powers;
}

INLINE Waveform of_unit_length(Waveform cells) {
    float scale = 1 / sqrtf(total(powers_of(&cells)) + 1e-37f);
    UNROLLED for (int v = 0; v < CELL_VECTORS; v++) cells.real[v] *= scale, cells.imaginary[v] *= scale;
    return cells;
}

/* The channels come in whole groups of PAIRS, which zeros fill up. */
INLINE void correlate(const Waveform *channels, int64_t padded, const Waveform *waveform, float *vector) {
    for (int64_t n = 0; n < padded; n += PAIRS) {
        Floats sums[LANES];
        UNROLLED for (int i = 0; i < PAIRS; i++) {
            const Waveform *x = channels + n + i;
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

INLINE Waveform beam(const Waveform *channels, int64_t elements, const float *vector) {
    Waveform straight = {0}, crossed = {0};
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

INLINE void take_out(Waveform *channels, int64_t elements, const float *vector, const Waveform *waveform) {
    Waveform wave = *waveform;
    for (int64_t n = 0; n < elements; n++) {
        Waveform *x = channels + n;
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
INLINE void describe(const Waveform *waveform, const Masks *masks, float *moments) {
    Floats sums[2 * LANES] = {0};
    UNROLLED for (int v = 0; v < CELL_VECTORS; v++) {
        Floats real = waveform->real[v], imaginary = waveform->imaginary[v], frame = load(masks->frame + v * LANES);
        Floats power = real * real + imaginary * imaginary, has_next = load(masks->has_next + v * LANES);
        Floats next_real = SHUFFLE(real, waveform->real[(v + 1) % CELL_VECTORS], EACH_QUAD(1, 2, 3, 4)) * has_next;
        Floats next_imaginary =
            SHUFFLE(imaginary, waveform->imaginary[(v + 1) % CELL_VECTORS], EACH_QUAD(1, 2, 3, 4)) * has_next;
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
INLINE void describe_rest(const Waveform *channels, int64_t elements, const Masks *masks, float *rest) {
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
INLINE void gather(const float *first, const float *end, int64_t bins, int64_t elements, Waveform *channels) {
    int64_t width = 2 * elements;
    for (int64_t n = 0; n < elements; n += PAIRS)
        for (int cell = 0; cell < CELLS; cell += LANES) {
            Floats halves[2][PAIRS];
            UNROLLED for (int half = 0; half < 2; half++) {
                Floats rows[PAIRS];
                UNROLLED for (int i = 0; i < PAIRS; i++) {
                    int at = cell + half * PAIRS + i;
                    const float *from = first + (at % PATCH_FRAMES * bins + at / PATCH_FRAMES) * width + 2 * n;
                    rows[i] = load_some(from, end - from);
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

typedef struct {
    const Patches *patches;
    int64_t bins, elements, padded, most;
    Waveform *channels; /* (most, padded) */
    float *vectors;     /* (most, 2 · padded) */
    Masks masks;
} Finder;

static bool open_finder(Finder *self, const Patches *patches, int64_t bins, int64_t elements) {
    int64_t padded = round_up(elements, PAIRS), most = padded * MOST_TOGETHER <= TOGETHER_ELEMENTS ? MOST_TOGETHER : 1;
    *self = (Finder){.patches = patches, .bins = bins, .elements = elements, .padded = padded, .most = most};
    self->channels = allocate_zeros(most * padded * (int64_t)sizeof(Waveform));
    self->vectors = allocate(most * 2 * padded * (int64_t)sizeof(float));
    Masks *masks = &self->masks;
    for (int cell = 0; cell < CELLS; cell++) {
        int frame = cell % PATCH_FRAMES;
        masks->frame[cell] = (float)frame + 0.5f;
        masks->upper[cell] = cell >= PATCH_FRAMES;
        masks->has_next[cell] = frame + 1 < PATCH_FRAMES;
        for (int part = 0; part < 4; part++) masks->quarter[part][cell] = 4 * frame / PATCH_FRAMES == part;
    }
    return self->channels && self->vectors;
}

static void close_finder(Finder *self) {
    free(self->channels);
    free(self->vectors);
}

/* A patch that is being worked on. */
typedef struct {
    Waveform *channels;
    float *vector;
    int64_t number, component;
    float left; /* the power that its components so far leave */
} Slot;

INLINE float power_of(const Waveform *channels, int64_t elements) {
    Floats powers = {0};
    for (int64_t n = 0; n < elements; n++) powers += powers_of(channels + n);
    return total(powers);
}

/* Writes a component out. Gives whether the patch may have another. */
INLINE bool record(const Finder *self, Slot *slot, const Waveform *waveform, int64_t elements) {
    const Patches *patches = self->patches;
    int64_t found = slot->number * patches->count + slot->component;
    Floats squares = {0};
    for (int64_t at = 0; at < 2 * self->padded; at += LANES) squares += load(slot->vector + at) * load(slot->vector + at);
    float energy = patches->energy[found] = total(squares);
    take_out(slot->channels, elements, slot->vector, waveform);
    memcpy(patches->vectors + found * 2 * elements, slot->vector, (size_t)(2 * elements) * sizeof(float));
    describe(waveform, &self->masks, patches->moments + 5 * found);
    slot->left -= energy;
    return energy > patches->least_odds[slot->component] * slot->left && ++slot->component < patches->count;
}

/* The patches of one column. Whenever one is done, the next takes its slot. */
INLINE void reduce_column(const Finder *self, const float *spectra, int64_t column, const int64_t elements) {
    const Patches *patches = self->patches;
    int64_t padded = round_up(elements, PAIRS), rows = self->bins / 2, next_row = 0, busy = 0;
    Slot slots[MOST_TOGETHER];
    Waveform waveforms[MOST_TOGETHER];
    for (int64_t i = 0; i < self->most; i++)
        slots[i] = (Slot){.channels = self->channels + i * padded, .vector = self->vectors + i * 2 * padded};
    while (busy || next_row < rows) {
        for (; busy < self->most && next_row < rows; busy++, next_row++) {
            Slot *slot = slots + busy;
            const float *end = spectra + PATCH_FRAMES * self->bins * 2 * elements;
            gather(spectra + next_row * 4 * elements, end, self->bins, elements, slot->channels);
            slot->number = column * rows + next_row, slot->component = 0;
            slot->left = power_of(slot->channels, elements);
        }
        for (int64_t i = 0; i < busy; i++) waveforms[i] = slots[i].channels[patches->starts[slots[i].component]];
        for (int64_t step = 0;; step++) {
            for (int64_t i = 0; i < busy; i++) waveforms[i] = of_unit_length(waveforms[i]);
            for (int64_t i = 0; i < busy; i++) correlate(slots[i].channels, padded, waveforms + i, slots[i].vector);
            if (step == patches->steps) break;
            for (int64_t i = 0; i < busy; i++) waveforms[i] = beam(slots[i].channels, elements, slots[i].vector);
        }
        for (int64_t i = busy - 1; i >= 0; i--) {
            if (record(self, slots + i, waveforms + i, elements)) continue;
            describe_rest(slots[i].channels, elements, &self->masks, patches->rest + 6 * slots[i].number);
            Slot done = slots[i];
            slots[i] = slots[--busy], slots[busy] = done;
        }
    }
}

HOT void reduce_any_column(const Finder *self, const float *spectra, int64_t column) {
    if (self->elements == PAIRS) reduce_column(self, spectra, column, PAIRS);
    else reduce_column(self, spectra, column, self->elements);
}

int rpidoa_reduce_patches(const float *spectra, int64_t columns, int64_t bins, int64_t elements, const Patches *patches) {
    Finder finder;
    bool opened = open_finder(&finder, patches, bins, elements);
    for (int64_t column = 0; opened && column < columns; column++)
        reduce_any_column(&finder, spectra + column * PATCH_FRAMES * bins * 2 * elements, column);
    close_finder(&finder);
    return !opened;
}

/* The constant that the middle bin shows over the column's frames. */
static void remove_column_mean(const Bank *bank, float *spectra, int64_t width) {
    int64_t frame_floats = bank->bins * width;
    float *middle = spectra + bank->bins / 2 * width;
    for (int64_t at = 0; at < width; at += 2) {
        float real = 0, imaginary = 0;
        for (const float *from = middle + at; from < middle + PATCH_FRAMES * frame_floats; from += frame_floats)
            real += from[0] / PATCH_FRAMES, imaginary += from[1] / PATCH_FRAMES;
        for (int64_t bin = -bank->reach; bin <= bank->reach; bin++) {
            const float *leak = bank->leaks + 2 * (bin + bank->reach);
            float parts[2] = {real * leak[0] - imaginary * leak[1], real * leak[1] + imaginary * leak[0]};
            for (int64_t frame = 0; frame < PATCH_FRAMES; frame++)
                for (int part = 0; part < 2; part++) middle[frame * frame_floats + bin * width + at + part] -= parts[part];
        }
    }
}

int rpidoa_find_patches(const Block *block, const Bank *bank, const float *gains, const Sums *sums, const Patches *patches) {
    int64_t width = 2 * block->elements, frame_floats = bank->bins * width;
    Reader reader;
    Products products;
    Channelizer channelizer;
    Finder finder;
    float *spectra = allocate(PATCH_FRAMES * frame_floats * (int64_t)sizeof(float));
    bool opened = open_window_reader(&reader, block) && spectra;
    opened &= open_products(&products, block, 0, false);
    opened &= open_channelizer(&channelizer, bank, block->elements, gains, reader.scale);
    opened &= open_finder(&finder, patches, bank->bins, block->elements);
    for (int64_t column = 0; opened && column < block->windows; column++) {
        sum_channels(&products, sums, column);
        const LooseFloat *samples = read_window(&reader, column);
        channelizer.ahead = after_window(&reader, 1, bank->bins);
        channelizer.ahead.step = (uintptr_t)(channelizer.ahead.step ? sizeof(Floats) : 0);
        for (int64_t first = 0; first < PATCH_FRAMES; first += channelizer.packed) {
            Frame frames[PAIRS];
            int64_t count = smaller(channelizer.packed, PATCH_FRAMES - first);
            for (int64_t i = 0, at = first * frame_floats; i < count; i++, at += frame_floats)
                frames[i] = (Frame){samples + at, spectra + at, NULL};
            channelize(&channelizer, frames, count, 0, bank->bins, false);
        }
        if (bank->leaks) remove_column_mean(bank, spectra, width);
        reduce_any_column(&finder, spectra, column);
    }
    free(spectra);
    close_reader(&reader);
    close_products(&products);
    close_channelizer(&channelizer);
    close_finder(&finder);
    return !opened;
}
