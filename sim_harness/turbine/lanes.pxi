# One single-precision value for each blade, and a spare, in a vector register of GCC or Clang.
# A plain build has a C++ struct in its place, which gives the same numbers.
# Cython takes `Lanes` for a float and passes its arithmetic through; scalars go in by `each`.

cdef extern from * nogil:
    """
    #include <math.h>
    #include <stdint.h>
    #include <string.h>

    #ifndef ROTORWATCH_PLAIN
    typedef float Lanes __attribute__((vector_size(16), aligned(4)));
    typedef int32_t WholeLanes __attribute__((vector_size(16), aligned(4)));
    typedef uint32_t RandomLanes __attribute__((vector_size(16), aligned(4)));

    static inline Lanes lanes(float a, float b, float c) { return (Lanes){a, b, c, c}; }
    static inline Lanes each(float a) { return (Lanes){a, a, a, a}; }
    static inline float lane(Lanes a, int i) { return a[i]; }
    static inline Lanes lanes_abs(Lanes a) { return (Lanes)((WholeLanes)a & 0x7fffffff); }

    static inline Lanes lanes_pick(WholeLanes first, Lanes a, Lanes b) {
        return (Lanes)(((WholeLanes)a & first) | ((WholeLanes)b & ~first));
    }
    /* Both give the limit for NaN. */
    static inline Lanes at_least(Lanes a, Lanes limit) { return lanes_pick(a > limit, a, limit); }
    static inline Lanes at_most(Lanes a, Lanes limit) { return lanes_pick(a < limit, a, limit); }

    /* Marsaglia's xorshift: uniform from -1 to 1. */
    static inline Lanes lanes_uniform(uint32_t *state) {
        RandomLanes x;
        memcpy(&x, state, 16);
        x ^= x << 13;
        x ^= x >> 17;
        x ^= x << 5;
        memcpy(state, &x, 16);
        return __builtin_convertvector((WholeLanes)x, Lanes) * (1.0f / 2147483648.0f);
    }

    static inline WholeLanes lanes_whole(Lanes a) { return __builtin_convertvector(a, WholeLanes); }
    static inline Lanes lanes_fraction(Lanes a) {
        return a - __builtin_convertvector(lanes_whole(a), Lanes);
    }
    #else
    struct Lanes {
        float values[4];
        float operator[](int i) const { return values[i]; }
    };
    #define BY_LANE(value) { Lanes r; for (int i = 0; i < 4; i++) r.values[i] = value; return r; }
    typedef Lanes WholeLanes;

    static inline Lanes lanes(float a, float b, float c) BY_LANE(i == 0 ? a : i == 1 ? b : c)
    static inline Lanes each(float a) BY_LANE(a)
    static inline float lane(Lanes a, int i) { return a[i]; }
    static inline Lanes operator+(Lanes a, Lanes b) BY_LANE(a[i] + b[i])
    static inline Lanes operator-(Lanes a, Lanes b) BY_LANE(a[i] - b[i])
    static inline Lanes operator*(Lanes a, Lanes b) BY_LANE(a[i] * b[i])
    static inline Lanes operator/(Lanes a, Lanes b) BY_LANE(a[i] / b[i])
    static inline Lanes operator-(Lanes a) BY_LANE(-a[i])
    static inline Lanes lanes_abs(Lanes a) BY_LANE(fabsf(a[i]))
    static inline Lanes at_least(Lanes a, Lanes limit) BY_LANE(a[i] > limit[i] ? a[i] : limit[i])
    static inline Lanes at_most(Lanes a, Lanes limit) BY_LANE(a[i] < limit[i] ? a[i] : limit[i])
    static inline WholeLanes lanes_whole(Lanes a) BY_LANE((float)(int32_t)a[i])
    static inline Lanes lanes_fraction(Lanes a) { return a - lanes_whole(a); }

    static inline float next_uniform(uint32_t *x) {
        *x ^= *x << 13;
        *x ^= *x >> 17;
        *x ^= *x << 5;
        return (float)(int32_t)*x * (1.0f / 2147483648.0f);
    }
    static inline Lanes lanes_uniform(uint32_t *state) BY_LANE(next_uniform(state + i))
    #endif

    static inline Lanes four_at(const float *p) { Lanes a; memcpy(&a, p, 16); return a; }

    /* Bilinear look-up in a table of pairs, with `below` floats to a row. */
    static inline void lanes_look_up(
        const float *table, int below, const int *rows, Lanes down, Lanes place,
        Lanes *first, Lanes *second
    ) {
        WholeLanes columns = lanes_whole(place);
        Lanes across = lanes_fraction(place), cells[3], corner[4];
        for (int i = 0; i < 3; i++) {
            const float *cell = table + rows[i] * below + 2 * (int)columns[i];
            cells[i] = four_at(cell) + each(down[i]) * (four_at(cell + below) - four_at(cell));
        }
        for (int k = 0; k < 4; k++) corner[k] = lanes(cells[0][k], cells[1][k], cells[2][k]);
        *first = corner[0] + across * (corner[2] - corner[0]);
        *second = corner[1] + across * (corner[3] - corner[1]);
    }
    """
    ctypedef float Lanes
    Lanes lanes(float a, float b, float c)
    Lanes each(float a)
    float lane(Lanes a, int i)
    Lanes four_at(const float* p)
    Lanes lanes_abs(Lanes a)
    Lanes at_least(Lanes a, Lanes limit)
    Lanes at_most(Lanes a, Lanes limit)
    Lanes lanes_uniform(uint32_t* state)
    void lanes_look_up(
        const float* table, int below, const int* rows, Lanes down, Lanes place,
        Lanes* first, Lanes* second,
    )
