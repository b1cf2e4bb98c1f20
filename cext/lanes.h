/* Arithmetic on several doubles at a time, for a header that is compiled twice.

   With LANES_AVX2 defined, `lanes` is STEP = 4 doubles; without, it is 2, which every processor
   has. NAMED gives each version of a function its own name, and CHOSEN picks one at run time.
   No version fuses a multiplication with an addition, so all give the same bits. */

#ifndef LANES
#define LANES 4

#if defined(__GNUC__) && !defined(ROTORWATCH_PLAIN)
typedef double two_lanes __attribute__((vector_size(16), aligned(8), may_alias));
typedef double four_lanes __attribute__((vector_size(32), aligned(8), may_alias));
#define lanes_add(a, b) ((a) + (b))
#define lanes_times(factor, a) ((factor) * (a))
#define lanes_prefetch(address, bytes) __builtin_prefetch((void *)((size_t)(address) + (bytes)))
#else
#define lanes_prefetch(address, bytes)
typedef struct { double first, second; } two_lanes;

static inline two_lanes lanes_add(two_lanes a, two_lanes b) {
    two_lanes sum = {a.first + b.first, a.second + b.second};
    return sum;
}

static inline two_lanes lanes_times(double factor, two_lanes a) {
    two_lanes product = {factor * a.first, factor * a.second};
    return product;
}
#endif

#if defined(__GNUC__) && defined(__x86_64__) && !defined(ROTORWATCH_PLAIN)
#define LANES_HAVE_AVX2
#include <cpuid.h>

static int find_avx2(void) {
    unsigned a, b, c, d, saved, high;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE) || !(c & bit_AVX)) return 0;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(high) : "c"(0));
    if ((saved & 6) != 6) return 0; /* the operating system does not keep the wide registers */
    return __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2);
}

#define CHOSEN(name) (uses_avx2 ? name##_avx2 : name##_portable)
#else
static int find_avx2(void) { return 0; }
#define CHOSEN(name) name##_portable
#endif

static int uses_avx2; /* a module sets it when it is imported */
#define lanes_at(address) (*(lanes *)(address))
#endif

#undef NAMED
#undef INNER
#undef STEP
#undef lanes
#undef lanes_from
#ifdef LANES_AVX2
#define NAMED(name) __attribute__((target("avx2"))) name##_avx2
#define INNER(name) name##_avx2
#define STEP 4
#define lanes four_lanes
#define lanes_from(arrays, i) {arrays[0][i], arrays[1][i], arrays[2][i], arrays[3][i]}
#else
#define NAMED(name) name##_portable
#define INNER(name) name##_portable
#define STEP 2
#define lanes two_lanes
#define lanes_from(arrays, i) {arrays[0][i], arrays[1][i]}
#endif
