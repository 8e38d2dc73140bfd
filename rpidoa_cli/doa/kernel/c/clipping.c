#include <math.h>

#include "clipping.h"

/* These are the constants of twin/clipping.py. */
#define PROBED_VALUES 512
#define FEWEST_RUNS 8
#define MOST_RUNS 32
#define FEWEST_LEVELS 50
#define SMALLEST_PILE 10
#define PEAK_VALUES 16

typedef struct {
    Size peak;
    int64_t ties;
} Extreme;

static double larger_size(double a, double b) { return fabs(a) > fabs(b) ? fabs(a) : fabs(b); }

INLINE Size higher(Size a, Size b) { return a > b ? a : b; }

static Size size_of(double value) {
    float single = (float)value;
    return *(const LooseInt32 *)&single;
}

static int64_t count_from(const LooseFloat *values, int64_t count, Size least) {
    const LooseInt32 *bits = (const LooseInt32 *)values;
    int32_t found = 0;
    for (int64_t i = 0; i < count; i++) found += (bits[i] & WITHOUT_SIGN) >= least;
    return found;
}

static Size largest(const LooseFloat *values, int64_t count) {
    const LooseInt32 *bits = (const LooseInt32 *)values;
    Size peak = 0;
    for (int64_t i = 0; i < count; i++) {
        Size size = bits[i] & WITHOUT_SIGN;
        peak = size > peak ? size : peak;
    }
    return peak;
}

/* Of `runs` runs of PEAK_VALUES that are `apart` floats from each other. Four are under way, to hide the latency. */
static Size largest_of_runs(const LooseFloat *values, int64_t runs, int64_t apart) {
    const LooseInt32 *bits = (const LooseInt32 *)values;
    Size peaks[PEAK_VALUES] = {0};
    for (; runs >= 4; runs -= 4, bits += 4 * apart)
        _Pragma("GCC unroll 1") for (int i = 0; i < PEAK_VALUES; i++) {
            Size near = higher(bits[i] & WITHOUT_SIGN, bits[apart + i] & WITHOUT_SIGN);
            Size far = higher(bits[2 * apart + i] & WITHOUT_SIGN, bits[3 * apart + i] & WITHOUT_SIGN);
            peaks[i] = higher(peaks[i], higher(near, far));
        }
    Size peak = largest((const LooseFloat *)peaks, PEAK_VALUES);
    for (; runs > 0; runs--, bits += apart) peak = higher(peak, largest((const LooseFloat *)bits, PEAK_VALUES));
    return peak;
}

void note_peak(Reader *reader, const LooseFloat *tile, int64_t snapshots) {
    int64_t apart = larger(reader->width, PEAK_VALUES), values = snapshots * reader->width, runs = values / apart;
    Size peak = higher(largest_of_runs(tile, runs, apart), largest(tile + runs * apart, values - runs * apart));
    reader->leading_peak = higher(reader->leading_peak, peak);
}

/* Gives the peak of these values alone. */
static Size include(Extreme *extreme, const LooseFloat *values, int64_t count) {
    Size peak = largest(values, count);
    if (peak > extreme->peak) *extreme = (Extreme){peak, 0};
    if (peak == extreme->peak) extreme->ties += count_from(values, count, peak);
    return peak;
}

static bool probe_repeats(Reader *reader) {
    int64_t width = reader->width, length = reader->block->length;
    int64_t runs = smaller(smaller(larger(width / 2, FEWEST_RUNS), MOST_RUNS), length), apart = length / runs;
    int64_t values = smaller(larger(width, PROBED_VALUES / runs), apart * width);
    int64_t tile_values = reader->tile_snapshots * width;
    Extreme extreme = {0, 0};
    /* Backward, since the end of the window is what the reader may still hold. */
    for (int64_t run = runs - 1; run >= 0; run--)
        for (int64_t done = 0; done < values; done += tile_values) {
            int64_t part = smaller(tile_values, values - done);
            include(&extreme, glance(reader, run * apart + done / width, round_up(part, width) / width), part);
        }
    return extreme.peak > 0 && extreme.ties > 1;
}

static double crest(const Reader *reader, const Sums *sums, int64_t window) {
    int64_t first = window * reader->block->elements, channels = smaller(reader->width, PEAK_VALUES) / 2;
    double count = (double)reader->block->length, offset = 0, variance = 0;
    for (int64_t n = first; n < first + channels; n++) {
        double real = creal(sums->total[n]) / count, imaginary = cimag(sums->total[n]) / count;
        offset = larger_size(offset, larger_size(real, imaginary));
        variance = larger_size(variance, (sums->power[n] / count - real * real - imaginary * imaginary) / 2);
    }
    return (*(const LooseFloat *)&reader->leading_peak * reader->scale - offset) / sqrt(variance + 1e-300);
}

void look_for_clipping(Reader *reader, const Sums *sums, int64_t window) {
    if (!sums->may_pile) return;
    sums->crest[window] = crest(reader, sums, window);
    const Block *block = reader->block;
    bool is_integer = block->type != CF32;
    bool may_touch = sums->full_scale > 0 && (!is_integer || reader->peak * reader->scale >= sums->full_scale);
    bool repeats = !(is_integer && reader->peak <= FEWEST_LEVELS) && probe_repeats(reader);

    Size limit = size_of(sums->full_scale / reader->scale);
    Extreme extreme = {0, 0};
    int64_t at_limit = 0;
    for (int64_t first = 0; (may_touch || repeats) && first < block->length; first += reader->tile_snapshots) {
        int64_t snapshots = smaller(reader->tile_snapshots, block->length - first), values = snapshots * reader->width;
        const LooseFloat *tile = read_tile(reader, first, snapshots);
        if (include(&extreme, tile, values) >= limit && may_touch) at_limit += count_from(tile, values, limit);
    }
    sums->at_limit[window] = at_limit;
    sums->may_pile[window] = repeats && extreme.ties >= SMALLEST_PILE;
}
