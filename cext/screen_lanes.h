/* The cleaner's `pass_ordinary` for four channels at once, and its range test for four samples.
   Without AVX2 they pass none. */
#include <stddef.h>

#include "lanes.h"

#define SHARE (1.0 / 64) /* of each step in the running means */
#define FADING 0.99      /* of the longest stay, at each step */
#define TINY 1e-9        /* keeps a mean clear of subnormal numbers, which are slow */

typedef struct {
    const double *x[LANES];
    double low[LANES], high[LANES], factor[LANES], frozen_s[LANES], since[LANES];
    double last[LANES], mean_step[LANES], mean_repeats[LANES], resolution[LANES], stay[LANES];
} Ordinary;

#ifdef LANES_HAVE_AVX2
#include <immintrin.h>
#define LOADED(field) _mm256_loadu_pd(o->field)
#define BELOW(a, b) _mm256_cmp_pd(a, b, _CMP_LT_OQ)

/* Returns a bit for each channel in which nothing was of note. The others' results are void. */
__attribute__((target("avx2")))
static int pass_lanes(Ordinary *o, const double *time, ptrdiff_t count) {
    const double *from[LANES] = {o->x[0], o->x[1], o->x[2], o->x[3]};
    const __m256d zero = _mm256_setzero_pd(), sign = _mm256_set1_pd(-0.0);
    __m256d last = LOADED(last), since = LOADED(since), stay = LOADED(stay);
    __m256d mean_step = LOADED(mean_step), mean_repeats = LOADED(mean_repeats);
    __m256d lowest = LOADED(high), highest = LOADED(low), resolution = LOADED(resolution);
    __m256d is_ordinary = _mm256_cmp_pd(zero, zero, _CMP_EQ_OQ);
    for (ptrdiff_t i = 0; i < count; i++) {
        __m256d x = {from[0][i], from[1][i], from[2][i], from[3][i]};
        __m256d now = _mm256_set1_pd(time[i]), step = _mm256_andnot_pd(sign, x - last);
        __m256d is_tame = _mm256_cmp_pd(step, LOADED(factor) * mean_step, _CMP_LE_OQ);
        is_ordinary = _mm256_and_pd(is_ordinary, is_tame);
        lowest = _mm256_min_pd(lowest, x);
        highest = _mm256_max_pd(highest, x);
        resolution = _mm256_min_pd(resolution, step);
        mean_step = (1 - SHARE) * mean_step + SHARE * step;
        mean_repeats = (1 - SHARE) * mean_repeats + SHARE * TINY;
        stay = _mm256_max_pd(FADING * stay, _mm256_min_pd(now - since, LOADED(frozen_s)));
        last = x, since = now;
    }
    _mm256_storeu_pd(o->mean_step, mean_step);
    _mm256_storeu_pd(o->mean_repeats, mean_repeats);
    _mm256_storeu_pd(o->resolution, resolution);
    _mm256_storeu_pd(o->stay, stay);
    return _mm256_movemask_pd(is_ordinary) & _mm256_movemask_pd(BELOW(zero, resolution))
        & _mm256_movemask_pd(BELOW(LOADED(low), lowest))
        & _mm256_movemask_pd(BELOW(highest, LOADED(high)));
}

/* Returns how many of the first samples are surely within the range. */
__attribute__((target("avx2")))
static ptrdiff_t pass_within(const double *x, ptrdiff_t count, double low, double high) {
    const __m256d lows = _mm256_set1_pd(low), highs = _mm256_set1_pd(high);
    ptrdiff_t i = 0;
    for (; i + LANES <= count; i += LANES) {
        __m256d values = _mm256_loadu_pd(x + i);
        __m256d is_within = _mm256_and_pd(BELOW(lows, values), BELOW(values, highs));
        if (_mm256_movemask_pd(is_within) != 15) break;
    }
    return i;
}
#else
static ptrdiff_t pass_within(const double *x, ptrdiff_t n, double low, double high) { return 0; }
static int pass_lanes(Ordinary *o, const double *time, ptrdiff_t count) { return 0; }
#endif
