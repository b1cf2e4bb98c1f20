/* The resampler's sums. A row holds one value of each channel, then a weight, then padding:
   `width` doubles, a multiple of LANES. The file includes itself once more, for AVX2. */
#include "../lanes.h"

#ifndef LANES_AVX2
#include <stddef.h>
#include <string.h>

#define STENCIL 6
#define AHEAD_BYTES 1024

/* A sample, or one interpolated from `reach` rows on either side, for a node and the next. */
typedef struct {
    const double *row; /* the first that is used */
    double *node;
    double lower, upper;
    const double *weights;
    int reach; /* 0: the row itself */
} Share;

#define WEIGHED(k) lanes_times(weights[k], lanes_at(row + k * width + lane))
#define SHARE_OUT(expression)                                                   \
    for (ptrdiff_t lane = 0; lane < width; lane += STEP) {                      \
        lanes values = expression;                                              \
        double *first = node + lane, *second = first + width;                   \
        lanes_at(first) = lanes_add(lanes_at(first), lanes_times(lower, values));   \
        lanes_at(second) = lanes_add(lanes_at(second), lanes_times(upper, values)); \
    }
#endif

/* Returns whether a value is not finite. */
static int NAMED(fill_rows)(
    double *rows, ptrdiff_t width, const double **columns, ptrdiff_t count
) {
    lanes doubt = {0};
    double doubts[STEP];
    for (ptrdiff_t lane = 0; lane < width; lane += STEP) {
        const double *from[STEP];
        memcpy(from, columns + lane, sizeof from);
        for (ptrdiff_t i = 0; i < count; i++) {
            lanes values = lanes_from(from, i);
            /* Too many columns for the processor to foresee, and they may have left its cache. */
            lanes_prefetch(from[i % STEP] + i, AHEAD_BYTES);
            lanes_at(rows + i * width + lane) = values;
            doubt = lanes_add(doubt, values);
        }
    }
    memcpy(doubts, &doubt, sizeof doubts);
    for (int lane = 0; lane < STEP; lane++)
        if (doubts[lane] - doubts[lane] != 0) return 1;
    return 0;
}

/* Shares that follow each other to one node are summed in registers. */
static const Share *NAMED(add_run)(const Share *first, const Share *end, ptrdiff_t width) {
    const Share *stop = first + 1;
    while (stop < end && stop->node == first->node && !stop->reach) stop++;
    for (ptrdiff_t lane = 0; lane < width; lane += STEP) {
        double *node = first->node + lane;
        lanes lower = lanes_at(node), upper = lanes_at(node + width);
        for (const Share *share = first; share < stop; share++) {
            lanes values = lanes_at(share->row + lane);
            lower = lanes_add(lower, lanes_times(share->lower, values));
            upper = lanes_add(upper, lanes_times(share->upper, values));
        }
        lanes_at(node) = lower;
        lanes_at(node + width) = upper;
    }
    return stop;
}

static void NAMED(add_shares)(const Share *shares, ptrdiff_t count, ptrdiff_t width) {
    for (const Share *share = shares, *end = shares + count; share < end; share++) {
        const double *row = share->row;
        double *node = share->node, lower = share->lower, upper = share->upper;
        if (share->reach) {
            double weights[STENCIL];
            memcpy(weights, share->weights, sizeof weights);
            if (share->reach == 1) {
                SHARE_OUT(lanes_add(WEIGHED(0), WEIGHED(1)))
            } else {
                SHARE_OUT(lanes_add(
                    lanes_add(lanes_add(WEIGHED(0), WEIGHED(1)), lanes_add(WEIGHED(2), WEIGHED(3))),
                    lanes_add(WEIGHED(4), WEIGHED(5))
                ))
            }
        } else if (share + 3 < end && share[3].node == node) {
            share = INNER(add_run)(share, end, width) - 1;
        } else {
            SHARE_OUT(lanes_at(row + lane))
        }
    }
}

/* `count`, a constant of at most 3, is how many sums stay in registers. */
static inline void NAMED(filter_lanes)(
    const double *centre, ptrdiff_t width, const double *taps, int reach, double *out, int count
) {
    lanes totals[3];
    const double *before = centre, *after = centre;
    for (int k = 0; k < count; k++) totals[k] = lanes_times(taps[0], lanes_at(centre + k * STEP));
    for (int j = 1; j <= reach; j++) {
        before -= width;
        after += width;
        for (int k = 0; k < count; k++) {
            lanes pair = lanes_add(lanes_at(before + k * STEP), lanes_at(after + k * STEP));
            totals[k] = lanes_add(totals[k], lanes_times(taps[j], pair));
        }
    }
    for (int k = 0; k < count; k++) lanes_at(out + k * STEP) = totals[k];
}

/* A symmetric filter about the node `centre`. `taps` starts at its middle. */
static void NAMED(filter_rows)(
    const double *centre, ptrdiff_t width, const double *taps, int reach, double *out
) {
    for (ptrdiff_t lane = 0; lane < width; lane += 3 * STEP) {
        const double *at = centre + lane;
        ptrdiff_t left = (width - lane) / STEP;
        if (left == 1) INNER(filter_lanes)(at, width, taps, reach, out + lane, 1);
        else if (left == 2) INNER(filter_lanes)(at, width, taps, reach, out + lane, 2);
        else INNER(filter_lanes)(at, width, taps, reach, out + lane, 3);
    }
}

#if defined(LANES_HAVE_AVX2) && !defined(LANES_AVX2)
#define LANES_AVX2
#include "turn_rows.h"
#endif
