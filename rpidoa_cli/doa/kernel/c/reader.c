#include "reader.h"

/* A tile is used several times. It and the next one fit into the smallest common first-level cache. */
#define TILE_BYTES (16 << 10)
/* A channel is transposed in runs of at least this many snapshots, so that memory is read in streams. */
#define LEAST_RUN_SNAPSHOTS 256
/* With more channels than this, what they prefetch in turn would have left the caches before it is needed. */
#define MOST_PREFETCHED_CHANNELS 128
/* A window of up to this size is found in the second-level cache without being asked for. */
#define CACHED_WINDOW_BYTES (1 << 20)
#define MOST_PREFETCHED_BYTES (4 << 20)

static const int64_t VALUE_BYTES[] = {[CF32] = 4, [CI16] = 2, [CI8] = 1, [CU8] = 1};
static const double SCALES[] = {[CF32] = 1, [CI16] = 1.0 / 32768, [CI8] = 1.0 / 128, [CU8] = 1.0 / 128};

bool open_reader(Reader *reader, const Block *block, int64_t least_tile, bool repeats) {
    int64_t width = 2 * block->elements, tile_snapshots = least_tile;
    while (tile_snapshots < FLOAT_SUM_SNAPSHOTS && 2 * tile_snapshots * width * (int64_t)sizeof(float) <= TILE_BYTES)
        tile_snapshots *= 2;
    int64_t capacity = tile_snapshots;
    /* Transposing costs more than a walk, so a window that is walked again is transposed once and kept. */
    if (block->channel_offsets) capacity = repeats ? block->length : larger(capacity, LEAST_RUN_SNAPSHOTS);
    *reader = (Reader){
        .block = block,
        .width = width,
        .padded = round_up(width, LANES),
        .snapshot_bytes = width * VALUE_BYTES[block->type],
        .tile_snapshots = tile_snapshots,
        .scale = SCALES[block->type],
        .capacity = smaller(capacity, block->length),
    };
    reader->buffer = allocate(((reader->capacity + GROUP) * width + LANES) * (int64_t)sizeof(float));
    return reader->buffer != NULL;
}

static bool is_read_in_place(const Block *block) { return block->type == CF32 && !block->channel_offsets; }

bool open_window_reader(Reader *reader, const Block *block) {
    if (!open_reader(reader, block, GROUP, false) || is_read_in_place(block)) return reader->buffer != NULL;
    free(reader->buffer);
    reader->capacity = block->length;
    reader->buffer = allocate(((block->length + GROUP) * reader->width + LANES) * (int64_t)sizeof(float));
    return reader->buffer != NULL;
}

void close_reader(Reader *reader) { free(reader->buffer); }

void seek_window(Reader *reader, int64_t window) {
    reader->start = reader->block->starts[window];
    reader->held_first = reader->held_end = 0;
    reader->peak = reader->leading_peak = 0;
    reader->fetched = reader->parts = 0;
}

void fetch_next_window(Reader *reader, int64_t walks) {
    const Block *block = reader->block;
    if (!block->channel_offsets && block->length * reader->snapshot_bytes <= CACHED_WINDOW_BYTES) reader->parts = walks;
}

void pace_prefetches(Reader *reader, double per_snapshot) {
    reader->ahead.step = (uintptr_t)((double)reader->snapshot_bytes / per_snapshot / (double)larger(reader->parts, 1) + 0.99);
}

/* These loops are plain so that the compiler vectorises them. The extremes stay in the narrow type. */
#define DEFINE_CONVERSION(name, Stored, Plain, zero)                                  \
    static int name(const uint8_t *restrict from, int64_t count, float *restrict to) { \
        const Stored *values = (const Stored *)from;                                  \
        Plain low = zero, high = zero;                                                \
        for (int64_t i = 0; i < count; i++) {                                         \
            Plain value = values[i];                                                  \
            low = value < low ? value : low;                                          \
            high = value > high ? value : high;                                       \
            to[i] = (float)(value - zero);                                            \
        }                                                                             \
        return (int)larger(high - zero, zero - low);                                  \
    }
DEFINE_CONVERSION(convert_ci16, LooseInt16, int16_t, 0)
DEFINE_CONVERSION(convert_ci8, int8_t, int8_t, 0)
DEFINE_CONVERSION(convert_cu8, uint8_t, uint8_t, 128)

static void convert(Reader *reader, const uint8_t *from, int64_t count, float *to) {
    int peak = 0;
    switch (reader->block->type) {
    case CI16: peak = convert_ci16(from, count, to); break;
    case CI8: peak = convert_ci8(from, count, to); break;
    case CU8: peak = convert_cu8(from, count, to); break;
    default: memcpy(to, from, (size_t)count * sizeof(float));
    }
    reader->peak = (int)larger(reader->peak, peak);
}

/* PAIRS rows into as many columns. */
HOT void transpose_rows(const LooseFloat *const *sources, int64_t count, float *to, int64_t width) {
    /* A copy of its own tells the compiler that no store changes these. */
    const LooseFloat *rows[PAIRS];
    UNROLLED for (int i = 0; i < PAIRS; i++) rows[i] = sources[i];
    int64_t k = 0;
    for (; k + PAIRS <= count; k += PAIRS) {
        Floats square[PAIRS], columns[PAIRS];
        UNROLLED for (int i = 0; i < PAIRS; i++) square[i] = load(rows[i] + 2 * k);
        transpose_pairs(square, columns);
        UNROLLED for (int i = 0; i < PAIRS; i++) store(to + (k + i) * width, columns[i]);
    }
    for (; k < count; k++)
        for (int i = 0; i < PAIRS; i++) memcpy(to + k * width + 2 * i, rows[i] + 2 * k, 2 * sizeof(float));
}

/* PAIRS channels from `channel` on. Past the last channel, the first of them stands in. */
static void interleave_group(Reader *reader, int64_t channel, int64_t first, int64_t count) {
    const Block *block = reader->block;
    float converted[PAIRS][2 * LEAST_RUN_SNAPSHOTS] __attribute__((aligned(CACHE_LINE_BYTES)));
    const LooseFloat *rows[PAIRS];
    int64_t run = block->type == CF32 ? count : LEAST_RUN_SNAPSHOTS;
    for (int64_t done = 0; done < count; done += run) {
        int64_t part = smaller(run, count - done);
        int64_t skipped = (reader->start + first + done) * 2 * VALUE_BYTES[block->type];
        for (int i = 0; i < PAIRS; i++) {
            if (i > 0 && channel + i >= block->elements) {
                rows[i] = rows[0];
                continue;
            }
            const uint8_t *from = block->data + block->channel_offsets[channel + i] + skipped;
            if (block->type != CF32) convert(reader, from, 2 * part, converted[i]);
            rows[i] = block->type == CF32 ? (const LooseFloat *)from : converted[i];
        }
        transpose_rows(rows, part, reader->buffer + done * reader->width + 2 * channel, reader->width);
    }
}

static void interleave(Reader *reader, int64_t first, int64_t count) {
    /* The last group may spill into the next snapshot, so it goes first and the others write over the spill. */
    for (int64_t channel = reader->padded / 2 - PAIRS; channel >= 0; channel -= PAIRS)
        interleave_group(reader, channel, first, count);
}

/* `run` is how many snapshots to transpose, if any must be. */
static const LooseFloat *fetch(Reader *reader, int64_t first, int64_t count, int64_t run) {
    const Block *block = reader->block;
    int64_t width = reader->width;
    if (first >= reader->held_first && first + count <= reader->held_end)
        return reader->buffer + (first - reader->held_first) * width;
    if (block->channel_offsets) {
        count = run;
        interleave(reader, first, count);
    } else {
        const uint8_t *from = block->data + (reader->start + first) * reader->snapshot_bytes;
        bool padding_is_inside = reader->padded - width <= (block->length - first - round_up(count, GROUP)) * width;
        if (block->type == CF32 && padding_is_inside) return (const LooseFloat *)from;
        convert(reader, from, count * width, reader->buffer);
    }
    size_t padding = (size_t)((round_up(count, GROUP) - count) * width + LANES);
    memset(reader->buffer + count * width, 0, padding * sizeof(float));
    reader->held_first = first;
    reader->held_end = first + count;
    return reader->buffer;
}

/* The address of a tile's worth of bytes that will be needed after these snapshots. */
static uintptr_t upcoming(const Reader *reader, const LooseFloat *tile, int64_t first, int64_t count) {
    const Block *block = reader->block;
    int64_t position = reader->start + first, sample_bytes = 2 * VALUE_BYTES[block->type];
    if (!block->channel_offsets)
        return (uintptr_t)block->data + (uintptr_t)((position + count) * block->elements * sample_bytes);
    if (block->elements > MOST_PREFETCHED_CHANNELS) return (uintptr_t)(tile + count * reader->width);
    /* The channels take turns. In its turn, each fetches its run for the whole of the next round. */
    int64_t round = block->elements * reader->tile_snapshots;
    int64_t channel = position % round / reader->tile_snapshots, next_round = (position / round + 1) * round;
    return (uintptr_t)block->data + (uintptr_t)(block->channel_offsets[channel] + next_round * sample_bytes);
}

const LooseFloat *read_tile(Reader *reader, int64_t first, int64_t count) {
    const LooseFloat *tile = fetch(reader, first, count, smaller(reader->capacity, reader->block->length - first));
    int64_t length = reader->block->length;
    if (reader->fetched < reader->parts * length) {
        reader->ahead.address = upcoming(reader, tile, length, reader->fetched / reader->parts);
        reader->fetched += count;
    } else {
        reader->ahead.address = upcoming(reader, tile, first, count);
    }
    return tile;
}

const LooseFloat *glance(Reader *reader, int64_t first, int64_t count) { return fetch(reader, first, count, count); }

const LooseFloat *read_window(Reader *reader, int64_t window) {
    const Block *block = reader->block;
    seek_window(reader, window);
    if (is_read_in_place(block)) return (const LooseFloat *)(block->data + reader->start * reader->snapshot_bytes);
    return fetch(reader, 0, block->length, block->length);
}

Lookahead after_window(const Reader *reader, int64_t windows, int64_t bins) {
    const Block *block = reader->block;
    int64_t bytes = block->length * reader->snapshot_bytes;
    if (block->channel_offsets || windows * bytes > MOST_PREFETCHED_BYTES) return (Lookahead){(uintptr_t)block->data, 0};
    /* A transform asks twice in each butterfly of all its steps but the last two. */
    int64_t steps = larger((63 - __builtin_clzll((uint64_t)bins)) / 2 - 2, 1);
    int64_t requests = steps * bins / 2 * (reader->padded / LANES);
    uintptr_t next = (uintptr_t)block->data + (uintptr_t)(reader->start * reader->snapshot_bytes + bytes);
    return (Lookahead){next, (uintptr_t)smaller(windows * bytes / requests + 1, CACHE_LINE_BYTES)};
}
