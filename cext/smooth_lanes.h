/* `smooth` for four signals at once. Without AVX2 it takes no sample. */
#include <stddef.h>

#include "lanes.h"

#define NEARLY_ZERO 1e-200 /* below it a level would decay into subnormal numbers, which are slow */

typedef struct {
    const double *x[LANES];
    double *out[LANES];
    double time_constant[LANES], level[LANES], last[LANES], weight[LANES];
} Filters;

#ifdef LANES_HAVE_AVX2
#include <immintrin.h>

/* Returns the first sample that lacks a value, follows a hole or starts a filter. */
__attribute__((target("avx2")))
static ptrdiff_t smooth_lanes(
    Filters *filters, const double *time, ptrdiff_t i, ptrdiff_t stop, double patience
) {
    const Filters f = *filters;
    const __m256d zero = _mm256_setzero_pd(), sign = _mm256_set1_pd(-0.0);
    const __m256d constant = _mm256_loadu_pd(f.time_constant), least = zero + NEARLY_ZERO;
    __m256d level = _mm256_loadu_pd(f.level), last = _mm256_loadu_pd(f.last);
    __m256d weight = _mm256_loadu_pd(f.weight);
    if (_mm256_movemask_pd(_mm256_cmp_pd(weight, zero, _CMP_EQ_OQ))) return i;
    for (; i < stop; i++) {
        __m256d x = {f.x[0][i], f.x[1][i], f.x[2][i], f.x[3][i]}, now = _mm256_set1_pd(time[i]);
        __m256d is_due = _mm256_cmp_pd((now - last) + (x - x), zero + patience, _CMP_LE_OQ);
        if (_mm256_movemask_pd(is_due) != 15) break;
        weight = 1 + weight * (constant / (constant + now - last));
        level += (x - level) * (1 / weight);
        __m256d is_faint = _mm256_cmp_pd(_mm256_andnot_pd(sign, level), least, _CMP_LT_OQ);
        if (_mm256_movemask_pd(is_faint)) level = _mm256_andnot_pd(is_faint, level);
        last = now;
        for (int lane = 0; lane < LANES; lane++) f.out[lane][i] = level[lane];
    }
    _mm256_storeu_pd(filters->level, level);
    _mm256_storeu_pd(filters->last, last);
    _mm256_storeu_pd(filters->weight, weight);
    return i;
}
#else
static ptrdiff_t smooth_lanes(Filters *f, const double *t, ptrdiff_t i, ptrdiff_t n, double p) {
    return i;
}
#endif
