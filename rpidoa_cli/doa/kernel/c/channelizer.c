/* A frame is filtered into strips, each strip is transformed, and the bins that are wanted are written out.
 * A strip is one vector of channels. A few of them, a slab, stay in the second-level cache on that way. */
#include "channelizer.h"

#include "cells.h"
#include "sums.h"

#define SLAB_BYTES (512 << 10)
#define MOST_STRIPS (128 / LANES)
/* A slab of a large array is a short run in each snapshot, which the processor does not foresee by itself. */
#define SNAPSHOTS_AHEAD 16

INLINE int64_t slab_strips(const Channelizer *self) {
    return larger(smaller(SLAB_BYTES / (self->bank->bins * (int64_t)sizeof(Floats)), MOST_STRIPS), 1);
}

bool open_channelizer(Channelizer *self, const Bank *bank, int64_t elements, const float *gains, double scale) {
    int64_t width = 2 * elements;
    /* Strips that are a power of two apart would share their cache sets. The spare vectors also take a spill. */
    *self = (Channelizer){.bank = bank, .width = width, .packed = larger(LANES / width, 1), .apart = bank->bins + 3};
    int64_t strips = smaller(slab_strips(self), round_up(width, LANES) / LANES);
    self->strips = allocate_zeros(strips * self->apart * (int64_t)sizeof(Floats));
    self->gains = allocate_zeros((width + LANES) * (int64_t)sizeof(float));
    for (int64_t at = 0; self->gains && at < width; at++) self->gains[at] = (float)(scale * (gains ? gains[at / 2] : 1));
    return open_fourier(&self->fourier, bank->bins) && self->strips && self->gains;
}

void close_channelizer(Channelizer *self) {
    close_fourier(&self->fourier);
    free(self->strips);
    free(self->gains);
}

/* Where in a snapshot a strip begins. The last one reaches back, so that no vector passes the snapshot's end. */
INLINE int64_t strip_start(const Channelizer *self, int64_t strip) {
    return larger(smaller(strip * LANES, self->width - LANES), 0);
}

/* The filter's output for some bins of one strip. `frames` snapshots, one in each frame's length, go into a bin. */
INLINE void fold_bins(
    const Channelizer *self, const LooseFloat *samples, int64_t first, int64_t end, const int64_t frames, int64_t strip,
    int64_t strips, float *to) {
    int64_t width = self->width, bins = self->bank->bins, apart = self->apart * LANES, last = width - LANES;
    const float *taps = self->bank->taps, *gains = self->gains;
    for (int64_t bin = first; bin < end; bin++)
        for (int64_t i = 0; i < strips; i++) {
            int64_t at = larger(smaller((strip + i) * LANES, last), 0);
            const LooseFloat *from = samples + bin * width + at;
            if (strips > 1) __builtin_prefetch(from + ((frames - 1) * bins + SNAPSHOTS_AHEAD) * width);
            Floats sum = {0};
            for (int64_t frame = 0; frame < frames; frame++)
                sum += load(from + frame * bins * width) * taps[frame * bins + bin];
            store(to + i * apart + bin * LANES, sum * load(gains + at));
        }
}

HOT void fold_slab(const Channelizer *self, const LooseFloat *samples, int64_t strip, int64_t strips) {
    int64_t bins = self->bank->bins, frames = self->bank->length / bins, longer = self->bank->length % bins;
    float *to = (float *)self->strips;
    /* The usual lengths get loops of their own. */
    if (frames == 4 && !longer) {
        if (strips == 1) fold_bins(self, samples, 0, bins, 4, strip, 1, to);
        else fold_bins(self, samples, 0, bins, 4, strip, strips, to);
    } else if (frames == 1 && !longer) {
        if (strips == 1) fold_bins(self, samples, 0, bins, 1, strip, 1, to);
        else fold_bins(self, samples, 0, bins, 1, strip, strips, to);
    } else {
        fold_bins(self, samples, 0, longer, frames + 1, strip, strips, to);
        fold_bins(self, samples, longer, bins, frames, strip, strips, to);
    }
}

/* Snapshots that do not fill a vector. Each store spills over what the next one will write. */
HOT void fold_packed(const Channelizer *self, const Frame *frames, int64_t frame_count) {
    int64_t width = self->width, bins = self->bank->bins, length = self->bank->length;
    const float *taps = self->bank->taps;
    Floats gains = load(self->gains);
    float *to = (float *)self->strips;
    for (int64_t bin = 0; bin < bins; bin++)
        for (int64_t i = 0; i < frame_count; i++) {
            Floats sum = {0};
            for (int64_t at = bin; at < length; at += bins)
                sum += load_some(frames[i].samples + at * width, (length - at) * width) * taps[at];
            store(to + bin * LANES + i * width, sum * gains);
        }
}

static void remove_mean(const Channelizer *self, Floats *strip) {
    const Bank *bank = self->bank;
    const int32_t *places = self->fourier.places + bank->bins / 2 - bank->reach;
    Floats middle = strip[places[bank->reach]], turned = swap_parts(middle) * TURNING;
    const float *leaks = bank->leaks;
    for (int64_t at = 0, last = 2 * bank->reach; at <= last; at++)
        strip[places[at]] = strip[places[at]] - middle * leaks[2 * at] - turned * leaks[2 * at + 1];
}

/* `lane` is where the frame lies in a packed strip. */
HOT void write_values(
    const Channelizer *self, int64_t strip, int64_t strips, int64_t lane, int64_t first, int64_t count, float *values) {
    int64_t width = self->width, apart = self->apart * LANES;
    const int32_t *places = self->fourier.places + first;
    const float *from = (const float *)self->strips + lane;
    if (width <= LANES)
        for (int64_t bin = 0; bin < count; bin++)
            store_some(values + bin * width, load(from + places[bin] * LANES), (count - bin) * width);
    else
        for (int64_t bin = 0; bin < count; bin++)
            for (int64_t i = 0; i < strips; i++) {
                float *to = values + bin * width + smaller((strip + i) * LANES, width - LANES);
                __builtin_prefetch(to + SNAPSHOTS_AHEAD * width, 1);
                store(to, load(from + i * apart + places[bin] * LANES));
            }
}

HOT void add_power(const Channelizer *self, int64_t strip, int64_t strips, int64_t lane, float *power) {
    int64_t bins = self->bank->bins, apart = self->apart, last = strip + strips - 1;
    /* The lanes of the last strip that are this frame's, and not in the strip before. */
    int64_t first_lane = lane + last * LANES - strip_start(self, last);
    Integers is_own;
    for (int i = 0; i < LANES; i++) is_own[i] = -(i >= first_lane && i < lane + self->width);
    for (int64_t bin = 0; bin < bins; bin += LANES) {
        Floats sums[LANES];
        UNROLLED for (int i = 0; i < LANES; i++) {
            const Floats *from = self->strips + self->fourier.places[smaller(bin + i, bins - 1)];
            Floats own = (Floats)((Integers)from[(strips - 1) * apart] & is_own);
            sums[i] = own * own;
            for (int64_t at = 0; at < (strips - 1) * apart; at += apart) sums[i] += from[at] * from[at];
        }
        Floats before = strip ? load_some(power + bin, bins - bin) : (Floats){0};
        store_some(power + bin, before + sum_each(sums), bins - bin);
    }
}

void channelize(Channelizer *self, const Frame *frames, int64_t frame_count, int64_t first, int64_t count, bool removes_mean) {
    int64_t all_strips = round_up(self->width, LANES) / LANES, most = slab_strips(self);
    for (int64_t strip = 0; strip < all_strips; strip += most) {
        int64_t strips = smaller(most, all_strips - strip);
        if (self->width < LANES) fold_packed(self, frames, frame_count);
        else fold_slab(self, frames->samples, strip, strips);
        for (int64_t i = 0; i < strips; i++) {
            transform(&self->fourier, self->strips + i * self->apart, &self->ahead);
            if (removes_mean) remove_mean(self, self->strips + i * self->apart);
        }
        for (int64_t i = 0; i < frame_count; i++) {
            write_values(self, strip, strips, i * self->width, first, count, frames[i].values);
            if (frames[i].power) add_power(self, strip, strips, i * self->width, frames[i].power);
        }
    }
}

int rpidoa_channelize(
    const Block *block, const Bank *bank, int64_t first, int64_t count, float *values, float *power, const Sums *sums,
    const Cells *cells) {
    Reader readers[PAIRS] = {0};
    Products products = {0};
    Reducer reducer = {0};
    Channelizer self;
    bool opened = open_window_reader(readers, block);
    opened &= open_channelizer(&self, bank, block->elements, NULL, readers->scale);
    for (int64_t i = 1; i < smaller(self.packed, block->windows); i++) opened &= open_window_reader(readers + i, block);
    if (sums) opened &= open_products(&products, block, 0, false);
    /* Bins that are only reduced reuse one place, and so stay in the cache. */
    if (cells) values = allocate(self.packed * count * self.width * (int64_t)sizeof(float));
    if (cells) opened &= open_reducer(&reducer, cells, count, block->elements) && values;
    for (int64_t window = 0; opened && window < block->windows; window += self.packed) {
        Frame frames[PAIRS];
        int64_t frame_count = smaller(self.packed, block->windows - window);
        for (int64_t i = 0, at = window; i < frame_count; i++, at++) {
            if (sums) sum_channels(&products, sums, at);
            float *own_power = power ? power + at * bank->bins : NULL;
            frames[i] = (Frame){read_window(readers + i, at), values + (cells ? i : at) * count * self.width, own_power};
        }
        self.ahead = after_window(readers + frame_count - 1, frame_count, bank->bins);
        channelize(&self, frames, frame_count, first, count, bank->leaks != NULL);
        for (int64_t i = 0; cells && i < frame_count; i++) reduce_window(&reducer, frames[i].values, window + i);
    }
    for (int i = 0; i < PAIRS; i++) close_reader(readers + i);
    close_products(&products);
    close_reducer(&reducer);
    if (cells) free(values);
    close_channelizer(&self);
    return !opened;
}
