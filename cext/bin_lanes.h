/* `add_signal` for four signals at once. Without AVX2 it adds nothing. */
#include <stddef.h>

#include "lanes.h"

typedef struct {
    const double *x[LANES];
    double *sums[LANES], *counts[LANES];
    double low[LANES], high[LANES];
} Signals;

#ifdef LANES_HAVE_AVX2
#include <immintrin.h>
#define ACROSS(arrays, i) {arrays[0][i], arrays[1][i], arrays[2][i], arrays[3][i]}

/* Returns how many samples it added: all, or those before the first bin that lacks a value. */
__attribute__((target("avx2")))
static ptrdiff_t add_lanes(Signals *signals, const ptrdiff_t *bins, ptrdiff_t count) {
    const Signals s = *signals;
    __m256d low = _mm256_loadu_pd(s.low), high = _mm256_loadu_pd(s.high);
    ptrdiff_t done = 0;
    while (done < count) {
        ptrdiff_t i = done, at = bins[done];
        __m256d total = ACROSS(s.sums, at);
        do {
            __m256d x = ACROSS(s.x, i);
            total += x;
            low = _mm256_min_pd(x, low); /* NaN gives the second operand */
            high = _mm256_max_pd(x, high);
        } while (++i < count && bins[i] == at);
        if (_mm256_movemask_pd(_mm256_cmp_pd(total, total, _CMP_UNORD_Q))) break;
        for (int lane = 0; lane < LANES; lane++) {
            s.sums[lane][at] = total[lane];
            s.counts[lane][at] += (double)(i - done);
        }
        done = i;
    }
    _mm256_storeu_pd(signals->low, low);
    _mm256_storeu_pd(signals->high, high);
    return done;
}
#else
static ptrdiff_t add_lanes(Signals *signals, const ptrdiff_t *bins, ptrdiff_t count) { return 0; }
#endif
