/* A complex dot product. The file includes itself once more, for AVX2. */
#include "lanes.h"

#ifndef LANES_AVX2
#include <stddef.h>
#endif

/* The sum of conj(a) * b over `count` pairs of a real and an imaginary part. */
static void NAMED(complex_dot)(const double *a, const double *b, ptrdiff_t count, double *total) {
    double straight[2 * LANES] = {0}, crossed[2 * LANES] = {0};
    ptrdiff_t i = 0;
#ifdef LANES_AVX2
    lanes sums[4] = {{0}};
    for (; i + 2 * LANES <= 2 * count; i += 2 * LANES)
        for (int half = 0; half < 2; half++) {
            lanes x = lanes_at(a + i + half * LANES), y = lanes_at(b + i + half * LANES);
            sums[half] += x * y;
            sums[2 + half] += x * (lanes){y[1], y[0], y[3], y[2]};
        }
    lanes_at(straight) = sums[0] + sums[1];
    lanes_at(crossed) = sums[2] + sums[3];
#else
    for (; i + 2 * LANES <= 2 * count; i += 2 * LANES)
        for (int j = 0; j < 2 * LANES; j++) {
            straight[j] += a[i + j] * b[i + j];
            crossed[j] += a[i + j] * b[i + (j ^ 1)];
        }
    for (int j = 0; j < LANES; j++) {
        straight[j] += straight[LANES + j];
        crossed[j] += crossed[LANES + j];
    }
#endif
    double real = (straight[0] + straight[2]) + (straight[1] + straight[3]);
    double imaginary = (crossed[0] + crossed[2]) - (crossed[1] + crossed[3]);
    for (; i < 2 * count; i += 2) {
        real += a[i] * b[i] + a[i + 1] * b[i + 1];
        imaginary += a[i] * b[i + 1] - a[i + 1] * b[i];
    }
    total[0] = real, total[1] = imaginary;
}

#if defined(LANES_HAVE_AVX2) && !defined(LANES_AVX2)
#define LANES_AVX2
#include "dot_lanes.h"
#endif
