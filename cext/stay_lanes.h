/* `last_change` for four samples at once. Without AVX2 it passes none. */
#include <math.h>
#include <stddef.h>

#include "lanes.h"

#ifdef LANES_HAVE_AVX2
#include <immintrin.h>

__attribute__((target("avx2")))
static ptrdiff_t pass_changes(const double *x, ptrdiff_t i, ptrdiff_t count) {
    const __m256d zero = _mm256_setzero_pd(), sign = _mm256_set1_pd(-0.0);
    for (; i + LANES < count; i += LANES) {
        __m256d step = _mm256_andnot_pd(sign, _mm256_loadu_pd(x + i + 1) - _mm256_loadu_pd(x + i));
        __m256d is_finite = _mm256_cmp_pd(step, zero + INFINITY, _CMP_LT_OQ);
        __m256d is_change = _mm256_and_pd(is_finite, _mm256_cmp_pd(zero, step, _CMP_LT_OQ));
        if (_mm256_movemask_pd(is_change) != 15) break;
    }
    return i;
}
#else
static ptrdiff_t pass_changes(const double *x, ptrdiff_t i, ptrdiff_t count) { return i; }
#endif
