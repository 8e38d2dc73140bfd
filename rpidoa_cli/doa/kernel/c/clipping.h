/* The signs of clipping, looked for while a window is still in the cache. twin/clipping.py explains them. */
#pragma once

#include "reader.h"

/* Fills `at_limit` and `may_pile` for the reader's window, which must have been walked once. */
void look_for_clipping(Reader *reader, const Sums *sums, int64_t window);
