/* The bins of four signals, or the range of four samples, at once. Without AVX2 they take none. */
#include <stddef.h>

#include "lanes.h"

typedef struct {
    const double *x[LANES];
    double *sums[LANES], *counts[LANES];
} Signals;

#ifdef LANES_HAVE_AVX2
#include <immintrin.h>
#define ACROSS(arrays, i) {arrays[0][i], arrays[1][i], arrays[2][i], arrays[3][i]}

/* Returns how many samples it added: all, or those before the first bin that lacks a value. */
__attribute__((target("avx2")))
static ptrdiff_t add_lanes(Signals *signals, const ptrdiff_t *bins, ptrdiff_t count) {
    const Signals s = *signals;
    ptrdiff_t done = 0;
    while (done < count) {
        ptrdiff_t i = done, at = bins[done];
        __m256d total = ACROSS(s.sums, at);
        do {
            __m256d x = ACROSS(s.x, i);
            total += x;
        } while (++i < count && bins[i] == at);
        if (_mm256_movemask_pd(_mm256_cmp_pd(total, total, _CMP_UNORD_Q))) break;
        for (int lane = 0; lane < LANES; lane++) {
            s.sums[lane][at] = total[lane];
            s.counts[lane][at] += (double)(i - done);
        }
        done = i;
    }
    return done;
}

/* Returns how many samples it took in. It stops short of the first that has no value. */
__attribute__((target("avx2")))
static ptrdiff_t widen_range(const double *x, ptrdiff_t count, double *low, double *high) {
    __m256d lows = _mm256_set1_pd(*low), highs = _mm256_set1_pd(*high);
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= count; i += 2 * LANES) {
        __m256d first = _mm256_loadu_pd(x + i), second = _mm256_loadu_pd(x + i + LANES);
        if (_mm256_movemask_pd(_mm256_cmp_pd(first, second, _CMP_UNORD_Q))) break;
        lows = _mm256_min_pd(_mm256_min_pd(first, second), lows);
        highs = _mm256_max_pd(_mm256_max_pd(first, second), highs);
    }
    for (int lane = 0; lane < LANES; lane++) {
        if (lows[lane] < *low) *low = lows[lane];
        if (highs[lane] > *high) *high = highs[lane];
    }
    return i;
}
#else
static ptrdiff_t widen_range(const double *x, ptrdiff_t n, double *low, double *high) { return 0; }
static ptrdiff_t add_lanes(Signals *signals, const ptrdiff_t *bins, ptrdiff_t count) { return 0; }
#endif
