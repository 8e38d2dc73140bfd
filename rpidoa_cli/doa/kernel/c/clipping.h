/* The signs of clipping, looked for while a window is still in the cache. twin/clipping.py explains them. */
#pragma once

#include "reader.h"

/* Fills `at_limit` and `may_pile` for the reader's window, which must have been walked once. */
void look_for_clipping(Reader *reader, const Sums *sums, int64_t window);
/* The walk that makes the sums shows this each tile, so that an impulse cannot pass unseen. */
void note_peak(Reader *reader, const LooseFloat *tile, int64_t snapshots);
