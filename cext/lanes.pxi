# For each kernel whose header includes `lanes.h`.

cdef extern from * nogil:
    enum: LANES
    int uses_avx2
    int find_avx2()


def use_vector_instructions(bint wanted=True):
    """Returns whether AVX2 is now in use. The results are the same without it."""
    global uses_avx2
    uses_avx2 = wanted and find_avx2()
    return bool(uses_avx2)


use_vector_instructions()
