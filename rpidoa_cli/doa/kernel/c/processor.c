/* What the loader asks of the portable library, before it chooses one. */
#include "kernel.h"

int rpidoa_interface_version(void) { return INTERFACE_VERSION; }

/* The floats in the widest vector that this processor and its operating system support. */
int rpidoa_widest_lanes(void) {
#if defined(__x86_64__)
    __builtin_cpu_init();
    if (!(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))) return 4;
    bool has_avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                      __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
    return has_avx512 ? 16 : 8;
#else
    return 4;
#endif
}
